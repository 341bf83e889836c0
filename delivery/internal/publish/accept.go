package publish

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/orderingkey"
	"github.com/sealpost/sealpost/internal/rawjson"
	"github.com/sealpost/sealpost/internal/tag"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const maxIdempotencyKey = 255

// Draft is an event to publish.
type Draft struct {
	Event string `json:"event" doc:"Up to 200 printable characters other than *."`
	// Data must be one valid JSON value in UTF-8, within the depth limit; the caller has parsed it.
	Data           json.RawMessage `json:"data" doc:"Any JSON value. Receivers get these exact bytes."`
	Account        *string         `json:"account,omitempty" nullable:"true"`
	IdempotencyKey string          `json:"idempotency_key,omitempty"`
	// OrderingKey names the events that a subscription with ordered_by_key gets one at a time.
	OrderingKey *string `json:"ordering_key,omitempty" nullable:"true"`
	// Tags are what the event can be found by, and what a subscription can ask for.
	Tags []string `json:"tags,omitempty"`
}

// Receipt says that an event is stored.
type Receipt struct {
	ID        string    `json:"id"`
	Event     string    `json:"event"`
	CreatedAt time.Time `json:"created_at"`
	// Repeat says that it was stored before, under the same idempotency key.
	Repeat bool `json:"-"`
}

// AppendJSON appends the receipt, with its time written as in the envelope.
func (r Receipt) AppendJSON(dst []byte) []byte {
	return append(rawjson.AppendEventStart(dst, r.ID, r.Event, r.CreatedAt), '}')
}

// Publish stores an event and its deliveries, and returns after the commit. It keeps no
// reference to the draft's data.
func (p *Publisher) Publish(ctx context.Context, space tenancy.Space, draft Draft) (Receipt, error) {
	receipts, err := p.publish(ctx, space, []Draft{draft}, func(_ int, err *fault.Error) error { return err })
	if err != nil {
		return Receipt{}, err
	}
	return receipts[0], nil
}

// PublishBatch stores all of the events, in order, or none. An error names the one at fault.
func (p *Publisher) PublishBatch(ctx context.Context, space tenancy.Space, drafts []Draft) ([]Receipt, error) {
	switch {
	case len(drafts) == 0:
		return nil, fault.Invalid("events", "is required, and holds at least one event")
	case len(drafts) > p.cfg.MaxBatchEvents:
		return nil, fault.New(fault.TooLarge, "a batch holds at most %d events", p.cfg.MaxBatchEvents).At("events")
	}
	return p.publish(ctx, space, drafts, func(i int, err *fault.Error) error { return err.At(fmt.Sprintf("events[%d]", i)) })
}

func (p *Publisher) publish(ctx context.Context, space tenancy.Space, drafts []Draft, blame func(int, *fault.Error) error) ([]Receipt, error) {
	events := make([]checkedEvent, len(drafts))
	for i, draft := range drafts {
		var err error
		if events[i], err = p.check(space, draft); err != nil {
			return nil, blame(i, fault.As(err))
		}
	}
	refused, err := p.cfg.Catalogue.Check(ctx, space.Tenant, len(events),
		func(i int) (string, []byte) { return events[i].Name, events[i].Data })
	if fault.Is(err, fault.InvalidRequest) {
		return nil, blame(refused, fault.As(err))
	}
	if err == nil {
		err = p.store(ctx, space.ID, events)
	}
	if conflict, ok := errors.AsType[*conflictError](err); ok {
		return nil, blame(conflict.Index, fault.New(fault.Conflict, "%v", conflict).At("idempotency_key"))
	}
	if err != nil {
		return nil, err
	}
	receipts := make([]Receipt, len(events))
	for i, e := range events {
		receipts[i] = Receipt{ID: ids.Event(e.ID), Event: e.Name, CreatedAt: ids.Time(e.ID), Repeat: e.Repeat}
	}
	return receipts, nil
}

// check applies the same rules to a draft as the SQL function sealpost.publish does, and then checks
// that the API key may publish for the draft's account. Every error is a *fault.Error for the caller.
func (p *Publisher) check(space tenancy.Space, d Draft) (checkedEvent, error) {
	e := checkedEvent{ID: ids.NewLong(), Name: d.Event, Data: d.Data, IdempotencyKey: strings.Trim(d.IdempotencyKey, " \t\r\n")}
	if err := eventname.Check("event", e.Name); err != nil {
		return e, err
	}
	if len(e.Data) == 0 {
		return e, fault.Invalid("data", "is required; it can be any JSON value")
	}
	if len(e.Data) > p.cfg.MaxDataBytes {
		return e, fault.New(fault.TooLarge, "is larger than %d bytes", p.cfg.MaxDataBytes).At("data")
	}
	if err := fault.CheckText("idempotency_key", e.IdempotencyKey, maxIdempotencyKey); err != nil {
		return e, err
	}
	if d.OrderingKey != nil {
		e.OrderingKey = *d.OrderingKey
		if err := orderingkey.Check(e.OrderingKey); err != nil {
			return e, err
		}
	}
	var err error
	if e.Tags, err = tag.Clean("tags", d.Tags, tag.MaxPerEvent); err != nil {
		return e, err
	}
	if d.Account != nil {
		e.Account = *d.Account
		if err := tenancy.CheckAccount("account", e.Account); err != nil {
			return e, err
		}
	}
	if !space.Permits([]string{e.Account}) {
		return e, fault.New(fault.AccountNotPermitted, "this key may publish only for its own accounts: %s",
			strings.Join(space.Accounts, ", ")).At("account")
	}
	return e, nil
}

// store writes checked events within a trace span. The span's context is stored with each event, so
// that the spans of its attempts become children of this one.
func (p *Publisher) store(ctx context.Context, spaceID int64, events []checkedEvent) error {
	ctx, span := p.cfg.Tracer.Start(ctx, "publish", trace.WithSpanKind(trace.SpanKindProducer))
	defer span.End()
	if span.IsRecording() {
		span.SetAttributes(attribute.String("sealpost.event", events[0].Name), attribute.Int("sealpost.events", len(events)))
		carrier := propagation.MapCarrier{}
		propagation.TraceContext{}.Inject(ctx, carrier)
		for i := range events {
			events[i].Trace = carrier["traceparent"] + " " + carrier["tracestate"]
		}
	}
	if err := p.write(ctx, spaceID, events); err != nil {
		span.SetStatus(codes.Error, "not stored")
		return err
	}
	if span.IsRecording() {
		span.SetAttributes(attribute.String("sealpost.event_id", ids.Event(events[0].ID)))
	}
	for _, e := range events {
		if !e.Repeat {
			p.cfg.Published()
		}
	}
	return nil
}
