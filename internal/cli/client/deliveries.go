package client

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

type deliveriesCommand struct {
	Connection
	List   listDeliveries   `cmd:"" aliases:"ls" help:"List deliveries, newest first."`
	Show   showDelivery     `cmd:"" aliases:"get" help:"Show a delivery with its payload and attempts."`
	Retry  retryDeliveries  `cmd:"" help:"Make deliveries due now. A finished one gets a fresh set of attempts."`
	Export exportDeliveries `cmd:"" help:"Write every delivery that matches as CSV or JSON Lines."`
	Tail   tailDeliveries   `cmd:"" help:"Print deliveries as they appear and change, until interrupted."`
}

// DeliveryFilter holds the flags that list, export and tail share.
type DeliveryFilter struct {
	Webhook        string `aliases:"webhook-id" placeholder:"ID" help:"Only those of this subscription."`
	EventID        string `placeholder:"ID" help:"Only those of this event."`
	Event          string `placeholder:"PATTERN" help:"Only events with this name, or under one such as 'invoice.*'."`
	Status         string `placeholder:"pending|retrying|succeeded|failed|skipped" help:"retrying is for the pending ones that a failure holds up."`
	ResponseStatus int    `placeholder:"N" help:"The HTTP status of the last attempt."`
	Finding
}

func (f DeliveryFilter) during(p Period) sdk.DeliveryFilter {
	return sdk.DeliveryFilter{
		WebhookID: f.Webhook, EventID: f.EventID, Event: f.Event, Status: f.Status, ResponseStatus: f.ResponseStatus,
		Tag: f.Tag, Account: f.Account, IdempotencyKey: f.IdempotencyKey, Search: f.Search,
		Since: time.Time(p.Since), Until: time.Time(p.Until),
	}
}

var deliveryView = view[sdk.Delivery]{
	"deliveries", []string{"ID", "CREATED", "WEBHOOK", "STATUS   ", "ATTEMPTS", "RESPONSE", "EVENT"},
	func(d sdk.Delivery) []string {
		return row(d.ID, d.CreatedAt, d.WebhookID, d.Status, d.AttemptCount, d.LastResponseStatus, d.Event)
	},
}

type listDeliveries struct {
	DeliveryFilter
	Period
	Paging
}

func (c *listDeliveries) Run(s *session) error {
	return list(s, c.Paging, deliveryView, s.api.Deliveries(c.during(c.Period)))
}

type showDelivery struct {
	ID string `arg:"" help:"The delivery's id, dlv_…"`
}

func (c *showDelivery) Run(s *session) error { return s.delivery(s.api.Delivery(s.ctx, c.ID)) }

func (p printer) delivery(d sdk.DeliveryDetail, err error) error {
	if err == nil {
		err = p.show(d, row("ID", d.ID), row("Webhook", d.WebhookID), row("Event", d.Event), row("Event ID", d.EventID),
			row("Status", d.Status), row("Created", d.CreatedAt), row("Next attempt", d.NextAttemptAt))
	}
	if err == nil {
		err = p.block("Payload", d.Payload)
	}
	for _, a := range d.Attempts {
		if err == nil {
			err = p.block(fmt.Sprintf("Attempt %d, %s, %d ms", a.Number, cell(a.StartedAt), a.DurationMS), describeAttempt(a))
		}
	}
	return err
}

// describeAttempt marks what was sent with ">", as curl does.
func describeAttempt(a sdk.Attempt) string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(a.RequestHeaders)) {
		fmt.Fprintf(&text, "> %s: %s\n", name, a.RequestHeaders[name])
	}
	if len(a.RequestHeaders) > 0 {
		text.WriteString("\n")
	}
	if a.Error != nil {
		fmt.Fprintf(&text, "%s: %s\n", a.Error.Code, a.Error.Message)
	}
	if a.ResponseStatus != nil {
		fmt.Fprintf(&text, "HTTP %d\n", *a.ResponseStatus)
	}
	for _, name := range slices.Sorted(maps.Keys(a.ResponseHeaders)) {
		fmt.Fprintf(&text, "%s: %s\n", name, a.ResponseHeaders[name])
	}
	if a.ResponseBody != "" {
		text.WriteString("\n" + a.ResponseBody)
	}
	if a.ResponseTruncated {
		text.WriteString("… (cut short)")
	}
	return text.String()
}

type retryDeliveries struct {
	IDs []string `arg:"" name:"id" help:"The deliveries' ids, dlv_…"`
}

func (c *retryDeliveries) Run(s *session) error {
	emit := follower(s.printer, deliveryView)
	for _, id := range c.IDs {
		d, err := s.api.RetryDelivery(s.ctx, id)
		if err != nil {
			return fmt.Errorf("%s: %w", id, err)
		}
		if err := emit(d); err != nil {
			return err
		}
	}
	return nil
}
