package console

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

// maxAttempts is twice what one set of attempts can hold; only retries by hand make more.
const maxAttempts = 100

func deliveryPath(id string) string { return root + "/deliveries/" + id }

type deliveryDetail struct {
	deliveryRow
	// Attempts are newest first, and Earlier is how many they leave out.
	Attempts []delivery.Attempt
	Earlier  int
	Sent     loggedRequest
	Payload  jsonView
	Curl     curlCommands
	// Example says that it is an example from the catalogue, which cannot be retried.
	Example bool
}

// Last returns the newest attempt, or nil.
func (d deliveryDetail) Last() *delivery.Attempt {
	if len(d.Attempts) == 0 {
		return nil
	}
	return &d.Attempts[0]
}

// Code returns that of the newest attempt's error, or "".
func (d deliveryDetail) Code() string {
	if d.Last() == nil || d.Last().Error == nil {
		return ""
	}
	return d.Last().Error.Code
}

// Due reports whether the next attempt's time has come.
func (d deliveryDetail) Due() bool {
	return d.NextAttemptAt != nil && d.NextAttemptAt.Sub(clock.Now()) < time.Second
}

// RefreshSeconds is short only while an attempt is about to be made.
func (d deliveryDetail) RefreshSeconds() int {
	if d.NextAttemptAt != nil && d.NextAttemptAt.Sub(clock.Now()) < time.Minute && d.To != nil && d.To.Status == subscriptions.Active {
		return 1
	}
	return 10
}

func (req *request) deliveryPage() error {
	d, err := req.Delivery.Delivery(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	rows, err := req.Delivery.Rows(req.ctx, req.space, []delivery.Delivery{d.Delivery}, 0)
	if err != nil {
		return err
	}
	detail := deliveryDetail{deliveryRow: deliveryRow{Row: rows[0]}, Earlier: max(len(d.Attempts)-maxAttempts, 0)}
	detail.Sent, detail.Attempts = lastRequest(d.Attempts, req.Brand), d.Attempts[detail.Earlier:]
	slices.Reverse(detail.Attempts)
	if detail.Example, err = req.isExample(d.Delivery, detail.Sent); err != nil {
		return err
	}

	sub, err := req.Subscriptions.Get(req.ctx, req.space, d.WebhookID)
	if err == nil {
		detail.To = &subscriptionRow{Subscription: sub}
	} else if !fault.Is(err, fault.NotFound) {
		return err
	}
	if !req.refreshing() {
		detail.Payload, detail.Curl = showJSON(d.Payload, maxShown), newCurlCommands(req.ctx, d, detail.Sent, sub, req.Config)
	}
	return req.render("delivery", d.Event, detail)
}

// isExample goes by the request's header. If no request was made, it looks for the event in the list of
// events, which leaves out examples and pings.
func (req *request) isExample(d delivery.Delivery, sent loggedRequest) (bool, error) {
	if sent.headers != nil || d.Status == delivery.Pending || d.Event == "webhook.test" {
		return sent.headers["X-"+req.Brand+"-Test"] == "true", nil
	}
	id, _ := ids.ParseEvent(d.EventID)
	then := delivery.EventFilter{Event: d.Event, Since: ids.Time(id), Until: ids.Time(id).Add(time.Millisecond)}
	published, err := req.Delivery.Events(req.ctx, req.space, then, page.Request{Limit: 1})
	return len(published.Data) == 0, err
}

func (req *request) downloadPayload() error {
	d, err := req.Delivery.Delivery(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	return req.download(d.ID, []byte(d.Payload))
}

func (req *request) retry() error {
	d, err := req.Delivery.Retry(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	return req.redirectWith(deliveryPath(d.ID), flash{Text: "Retry requested."})
}
