package delivery

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/manual"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/signing"
)

// CheckProxy returns an error unless the configured proxy takes connections. It contacts no receiver.
func (c Config) CheckProxy(ctx context.Context) error {
	sender := c.withDefaults().newSender(fileShares{})
	defer sender.Close()
	return sender.CheckProxy(ctx)
}

// CheckReceiver sends a test event to url as a delivery of that tenant would go, signed with a
// secret that nobody has. It needs only Guard and the proxy's settings, and logs nothing. An error
// means that the URL is refused, or that the fault is on this side.
func (c Config) CheckReceiver(ctx context.Context, tenant, url string) (Attempt, error) {
	if _, err := c.Guard.CheckURL(tenant, url); err != nil {
		return Attempt{}, err
	}
	sender := c.withDefaults().newSender(fileShares{})
	defer sender.Close()
	endpoint, err := sender.Endpoint(attempt.Target{Tenant: tenant, URL: url, Secrets: []outgoing.Secret{{Secret: signing.GenerateSecret()}}})
	if err != nil {
		return Attempt{}, err
	}
	e := outgoing.Event{ID: ids.NewLong(), Name: manual.PingEvent}
	r := endpoint.Send(ctx, e.Message(0, 1), attempt.BytesBody(e.Body([]byte(`{"message":"This is a test event."}`))))
	if r.Interrupted {
		return Attempt{}, errors.New(cmp.Or(r.OwnFault, "the test was interrupted"))
	}
	a := Attempt{Number: 1, StartedAt: r.StartedAt, DurationMS: int(r.Duration.Milliseconds()), ResponseBody: strings.ToValidUTF8(string(r.Body), "\uFFFD"), ResponseTruncated: r.Truncated}
	if r.Status != 0 {
		a.ResponseStatus = &r.Status
	}
	if !r.Succeeded() {
		a.Error = &AttemptError{Code: r.ErrorCode, Message: r.ErrorMessage}
	}
	return a, nil
}
