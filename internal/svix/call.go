package svix

import (
	"regexp"
	"strings"

	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// call is the state of one request.
type call struct {
	*api.Call
	*Config
	route  route
	status int
	// space is set if the path has {app}.
	space tenancy.Space
	// about is the tenant that the reply tells of, if any. A remembered reply is erased with it.
	about string

	// id is the same for every try of a request with an idempotency key. What a try makes is marked with it.
	id ids.Long
	// resumed says that an earlier try ended without a known result, so its work may be done already.
	resumed bool
}

var errTestEnvironment = fault.New(fault.InsufficientScope,
	"an application is a tenant's live environment, which a test key or X-Env: sandbox cannot reach")

func (c *call) serve() (any, error) {
	c.id = ids.NewLong()
	if strings.Contains(c.route.pattern, "{app}") {
		if err := c.enterApplication(c.Param("app")); err != nil {
			return nil, err
		}
	}
	if c.route.traits&remembered != 0 {
		return c.remember()
	}
	return c.route.run(c)
}

// enterApplication sets the call's space.
func (c *call) enterApplication(name string) error {
	err := c.enter(name)
	if fault.Is(err, fault.NotFound) && c.route.traits&makesApplication != 0 && c.Caller().Operator() {
		if err = c.createInPassing(name); err == nil {
			err = c.enter(name)
		}
	}
	if err == nil && c.space.Environment != tenancy.Live {
		return errTestEnvironment
	}
	c.about = c.space.Tenant
	return err
}

func (c *call) enter(name string) error {
	return c.withTenant(name, func(tenant string) (err error) {
		c.space, err = c.ActFor(tenant)
		return err
	})
}

// read fills target from the body. Unknown fields pass.
func (c *call) read(target any) error {
	return input.JSON(c.Body, target, input.Options{Lenient: true})
}

const maxUID = 256

var uidForm = regexp.MustCompile(`^[a-zA-Z0-9_.-]+$`)

// isUID reports whether Svix would take text as a uid, an eventId or a channel.
func isUID(text string) bool { return len(text) <= maxUID && uidForm.MatchString(text) }

func checkUID(field, text string) error {
	if !isUID(text) {
		return fault.Invalid(field, "must be 1 to %d letters, digits, -, _ or .", maxUID)
	}
	return nil
}

// isName reports whether text could have been stored as a uid or a former id.
func isName(text string) bool { return text != "" && fault.CheckText("", text, maxUID) == nil }

func required(field string) error { return fault.Invalid(field, "is required") }

// orNull turns the zero value into JSON's or SQL's null.
func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func convert[From, To any](list []From, one func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = one(item)
	}
	return converted
}
