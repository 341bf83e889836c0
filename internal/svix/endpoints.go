package svix

import (
	"cmp"
	"math"
	"net/http"
	"reflect"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

// endpointIn has both names of the two fields that the SDKs renamed in their version 2.
type endpointIn struct {
	URL          patch.Field[string]            `json:"url"`
	UID          patch.Field[string]            `json:"uid"`
	Description  patch.Field[string]            `json:"description"`
	Disabled     patch.Field[bool]              `json:"disabled"`
	EventTypes   patch.Field[[]string]          `json:"eventTypes"`
	FilterTypes  patch.Field[[]string]          `json:"filterTypes"`
	Channels     patch.Field[[]string]          `json:"channels"`
	ThrottleRate patch.Field[int]               `json:"throttleRate"`
	RateLimit    patch.Field[int]               `json:"rateLimit"`
	Metadata     patch.Field[map[string]string] `json:"metadata"`
	Headers      map[string]string              `json:"headers"`
	Secret       *string                        `json:"secret"`
}

type endpointOut struct {
	ID           string            `json:"id"`
	UID          *string           `json:"uid"`
	URL          string            `json:"url"`
	Description  string            `json:"description"`
	Disabled     bool              `json:"disabled"`
	EventTypes   []string          `json:"eventTypes"`
	FilterTypes  []string          `json:"filterTypes"`
	Channels     []string          `json:"channels"`
	ThrottleRate *int              `json:"throttleRate"`
	RateLimit    *int              `json:"rateLimit"`
	Metadata     map[string]string `json:"metadata"`
	Version      int               `json:"version"`
	CreatedAt    time.Time         `json:"createdAt"`
	UpdatedAt    time.Time         `json:"updatedAt"`
}

func (e endpoint) out() endpointOut {
	types := e.Events
	if slices.Contains(types, "*") {
		types = nil
	}
	return endpointOut{
		ID: e.ID, UID: orNull(e.uid), URL: e.URL, Description: e.Description, Disabled: e.Status == subscriptions.Disabled,
		EventTypes: types, FilterTypes: types, Channels: e.Tags, ThrottleRate: orNull(e.rate()), RateLimit: orNull(e.rate()),
		Metadata: e.Metadata, Version: 1, CreatedAt: e.CreatedAt, UpdatedAt: e.UpdatedAt,
	}
}

// rate returns the rate limit as the nearest that Svix can say, or 0 for none.
func (e endpoint) rate() int {
	if e.RateLimitPerSecond == nil {
		return 0
	}
	return int(min(math.Ceil(*e.RateLimitPerSecond), math.MaxUint16))
}

// readEndpoint takes the whole of an endpoint, or else a patch. The whole resets what it leaves out, but for
// the uid, the headers and the secret.
func (c *call) readEndpoint(whole bool) (in endpointIn, err error) {
	if err := c.read(&in); err != nil {
		return in, err
	}
	var typesErr, rateErr error
	in.EventTypes, typesErr = either("eventTypes", in.EventTypes, "filterTypes", in.FilterTypes)
	in.ThrottleRate, rateErr = either("throttleRate", in.ThrottleRate, "rateLimit", in.RateLimit)
	const empty = "cannot be empty; leave it out, or send null, for all"
	switch rate := in.ThrottleRate.Value; {
	case (whole || in.URL.Present) && !in.URL.Given():
		err = required("url")
	case in.EventTypes.Given() && len(in.EventTypes.Value) == 0:
		err = fault.Invalid("eventTypes", empty)
	case in.Channels.Given() && len(in.Channels.Value) == 0:
		err = fault.Invalid("channels", empty)
	case rate < 0 || rate > math.MaxUint16:
		err = fault.Invalid("throttleRate", "must be from 1 to %d", math.MaxUint16)
	case in.UID.Given():
		err = checkUID("uid", in.UID.Value)
	}
	if whole {
		in.Description.Present, in.Disabled.Present, in.Metadata.Present = true, true, true
		in.EventTypes.Present, in.Channels.Present, in.ThrottleRate.Present = true, true, true
	}
	return in, cmp.Or(typesErr, rateErr, err)
}

// either returns the one of a field's two names that has a value.
func either[T any](name string, field patch.Field[T], olderName string, older patch.Field[T]) (patch.Field[T], error) {
	switch {
	case field.Given() && older.Given() && !reflect.DeepEqual(field.Value, older.Value):
		return field, fault.Invalid(olderName, "is another name for %s, and differs from it; send only one", name)
	case older.Given() || !field.Present:
		return older, nil
	}
	return field, nil
}

// change returns what makes old into in. It leaves alone what in only repeats in Svix's coarser terms, such as a
// paused subscription that is not disabled.
func (in endpointIn) change(old endpoint) subscriptions.Change {
	c := subscriptions.Change{URL: in.URL, Description: in.Description, Metadata: in.Metadata, Events: in.EventTypes, Tags: in.Channels}
	if in.EventTypes.Present && in.EventTypes.Value == nil {
		c.Events = patch.Set([]string{"*"})
	}
	switch rate := in.ThrottleRate.Value; {
	case !in.ThrottleRate.Present || rate == old.rate():
	case rate == 0:
		c.RateLimitPerSecond = patch.Reset[float64]()
	default:
		c.RateLimitPerSecond = patch.Set(float64(rate))
	}
	switch {
	case in.Disabled.Value:
		c.Status = patch.Set(subscriptions.Disabled)
	case in.Disabled.Present && old.Status == subscriptions.Disabled:
		c.Status = patch.Set(subscriptions.Active)
	}
	if in.Headers != nil {
		c.Headers = patch.Set(in.Headers)
	}
	if in.Secret != nil {
		c.Secret = patch.Set(standardSecret(*in.Secret))
	}
	return c
}

func listEndpoints(c *call) (any, error) {
	q := c.query()
	p := q.orderedPaging(false)
	if q.err != nil {
		return nil, q.err
	}
	read := c.Delivery.Subscriptions().List
	if p.ascending {
		read = c.Delivery.Subscriptions().ListOldest
	}
	found, err := read(c.Context, c.space, p.Request)
	if err != nil {
		return nil, err
	}
	endpoints, err := c.endpointsOf(found.Data...)
	return listOf(p, found, func(s subscriptions.Subscription) string { return s.ID }, convert(endpoints, endpoint.out)), err
}

func createEndpoint(c *call) (any, error) {
	in, err := c.readEndpoint(true)
	if err != nil {
		return nil, err
	}
	e, err := c.addEndpoint(in, "")
	if fault.As(err) != nil && c.resumed {
		if made, findErr := c.endpointWhere(`request = $2`, c.id); !fault.Is(findErr, fault.NotFound) {
			e, err = made, cmp.Or(findErr, c.DB.Confirm(c.Context))
		}
	}
	return e.out(), err
}

func getEndpoint(c *call) (any, error) {
	e, err := c.endpointInPath()
	return e.out(), err
}

// putEndpoint creates one that the path does not find, in such a way that the path finds it from then on.
func putEndpoint(c *call) (any, error) {
	in, err := c.readEndpoint(true)
	if err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if fault.Is(err, fault.NotFound) && c.space.Accounts == nil { // an endpoint is for all accounts, so no other key can make one
		created, refusal := c.addEndpoint(in, c.Param("endpoint"))
		if !fault.Is(refusal, fault.Conflict) {
			c.status = http.StatusCreated
			return created.out(), refusal
		}
		if e, err = c.endpointInPath(); fault.Is(err, fault.NotFound) { // so it was not the same request that won a race
			err = refusal
		}
	}
	if err == nil {
		e, err = c.changeEndpoint(e, in)
	}
	return e.out(), err
}

func patchEndpoint(c *call) (any, error) {
	in, err := c.readEndpoint(false)
	if err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if err == nil {
		e, err = c.changeEndpoint(e, in)
	}
	return e.out(), err
}

func deleteEndpoint(c *call) (any, error) {
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	return nil, c.Delivery.Subscriptions().Delete(c.Context, c.space, e.ID)
}
