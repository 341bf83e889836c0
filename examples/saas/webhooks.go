package main

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/sealpost/sealpost/sdk"
)

// webhooks is all that this application knows of Sealpost. Its client has an operator key.
type webhooks struct{ api *sdk.Client }

// describeEvents fills the catalogue that customers pick events from.
func (w webhooks) describeEvents(ctx context.Context) error {
	_, err := w.api.PutEventType(ctx, sdk.EventType{
		Name: "order.paid", Description: "A customer has paid for an order.", Example: []byte(`{"number":1001,"total":4200}`),
	})
	return err
}

func (w webhooks) signedUp(ctx context.Context, c *customer) error {
	_, err := w.api.PutTenant(ctx, c.ID, sdk.TenantChange{Name: sdk.Set(c.Name)})
	return err
}

func (w webhooks) orderPaid(ctx context.Context, c *customer, o order) error {
	data, err := json.Marshal(o)
	if err != nil {
		return err
	}
	_, err = w.api.ForTenant(c.ID).Publish(ctx, sdk.NewEvent{
		Event: "order.paid", Data: data, IdempotencyKey: fmt.Sprint("order-paid-", o.Number),
		Tags: []string{fmt.Sprint("order_", o.Number)},
	})
	return err
}

// portalURL returns a link that opens once, in a frame.
func (w webhooks) portalURL(ctx context.Context, c *customer, returnURL string) (string, error) {
	link, err := w.api.ForTenant(c.ID).CreatePortalLink(ctx, sdk.NewPortalLink{
		Embed: true, User: c.UserID, Scopes: []string{"webhooks:write", "events:read", "webhook-secrets:read"},
		ExpiresInSeconds: 300, SessionSeconds: 3600, ReturnURL: returnURL,
	})
	return link.URL, err
}

func (w webhooks) signedOut(ctx context.Context, c *customer) error {
	return w.api.ForTenant(c.ID).EndPortalSessions(ctx, c.UserID)
}
