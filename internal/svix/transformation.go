package svix

import (
	"cmp"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

// transformation is the subscription's transform while it is enabled. Otherwise its code waits in svix_endpoints.
type transformation struct {
	Code    *string `json:"code"`
	Enabled bool    `json:"enabled"`
}

func (c *call) transformationOf(e endpoint) (t transformation, err error) {
	if e.Transform != nil {
		return transformation{e.Transform, true}, nil
	}
	err = c.DB.QueryRow(c.Context, `SELECT disabled_script FROM sealpost.svix_endpoints WHERE subscription_id = $1`,
		subscriptionNumber(e.Subscription)).Scan(&t.Code)
	if errors.Is(err, pgx.ErrNoRows) {
		err = nil
	}
	return t, err
}

func getTransformation(c *call) (any, error) {
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	return c.transformationOf(e)
}

// patchTransformation asks for the right to sign even for code that is not enabled, because whoever enables it
// later does not send it again.
func patchTransformation(c *call) (any, error) {
	var in struct {
		Code      patch.Field[*string] `json:"code"`
		Enabled   patch.Field[bool]    `json:"enabled"`
		Variables map[string]string    `json:"variables"`
	}
	if err := c.read(&in); err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if err := cmp.Or(err, c.Caller().Require(access.WebhookSecretsRead)); err != nil {
		return nil, err
	}
	if len(in.Variables) > 0 {
		return nil, unsupported("variables", "write their values into the code")
	}
	t, err := c.transformationOf(e)
	if err != nil {
		return nil, err
	}
	t.Code, t.Enabled = in.Code.Apply(t.Code, nil), in.Enabled.Apply(t.Enabled, t.Enabled)
	change, waiting := subscriptions.Change{Transform: patch.Reset[string](), MaySign: true}, t.Code
	const longest = 50 << 10
	switch {
	case t.Code == nil || strings.TrimSpace(*t.Code) == "":
		if waiting = nil; in.Enabled.Value {
			return nil, fault.Invalid("enabled", "needs code; send it first, or in the same request")
		}
	case t.Enabled:
		change.Transform, waiting = patch.Set(*t.Code), nil
	default:
		if err := fault.CheckText("code", *t.Code, longest); err != nil {
			return nil, err
		}
	}
	_, err = c.updateSubscription(e.ID, change, func(tx pgx.Tx) error {
		_, err := tx.Exec(c.Context, `
			INSERT INTO sealpost.svix_endpoints (subscription_id, space_id, disabled_script) VALUES ($1, $2, $3)
			ON CONFLICT (subscription_id) DO UPDATE SET disabled_script = $3`, subscriptionNumber(e.Subscription), c.space.ID, waiting)
		return err
	})
	return nil, err
}
