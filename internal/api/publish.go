package api

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/input"
)

const (
	idempotencyHeader = "Idempotency-Key"
	// A repeat is reported in these headers and not in the body, so that a repeated publish gets the
	// same body as the first.
	replayedHeader       = "Idempotent-Replayed"
	replayedEventsHeader = "Idempotent-Replayed-Events"
	// envelopeRoom is how many bytes the body of a publish may have beside its data, white space included.
	envelopeRoom = 24 << 10
)

// newEvent is the body of a publish, and an item of a batch.
type newEvent struct {
	Event          string          `json:"event" required:"true" maxLength:"200" pattern:"^[^ *\\x00-\\x1f\\x7f-\\x9f]([^*\\x00-\\x1f\\x7f-\\x9f]*[^ *\\x00-\\x1f\\x7f-\\x9f])?$" doc:"Printable characters but *, with no outer spaces."`
	Data           json.RawMessage `json:"data" required:"true" doc:"Any JSON value. Receivers get these exact bytes."`
	Account        *string         `json:"account" minLength:"1" maxLength:"200"`
	IdempotencyKey string          `json:"idempotency_key" maxLength:"255"`
	OrderingKey    *string         `json:"ordering_key" minLength:"1" maxLength:"200" doc:"A subscription with ordered_by_key gets the events of one key one at a time, in publish order. Without one, the account is the key. Receivers do not see it."`
	Tags           []string        `json:"tags" maxItems:"10" doc:"Texts of up to 128 characters, such as order_1234, to find the event by and for subscriptions to ask for. Receivers do not see them."`

	ID json.RawMessage `json:"id" doc:"Your own id, such as a string or a number. Without an idempotency key, the same id and content again returns the first event, and other content is a new event. An id that Sealpost made is ignored."`
	// CreatedAt lets a fetched event be sent back.
	CreatedAt json.RawMessage `json:"created_at" readOnly:"true" doc:"Ignored."`
}

func (e newEvent) hasKey() bool { return strings.Trim(e.IdempotencyKey, " \t\r\n") != "" }

func (e newEvent) draft() delivery.Draft {
	if !e.hasKey() {
		e.IdempotencyKey = e.keyOfID()
	}
	return delivery.Draft{Event: e.Event, Data: e.Data, Account: e.Account, IdempotencyKey: e.IdempotencyKey, OrderingKey: e.OrderingKey, Tags: e.Tags}
}

// keyOfID derives an idempotency key from the publisher's own id, or returns "" if there is no such id.
// The event's content goes into the key too, because an id often names a thing that several events are
// about. These keys are stored, and package sdk makes the same ones, so the formula cannot change.
func (e newEvent) keyOfID() string {
	id := input.ID(e.ID)
	if _, ours := ids.ParseEvent(id); ours || id == "" {
		return ""
	}
	var account string
	if e.Account != nil {
		account = *e.Account
	}
	hash := sha256.New()
	fmt.Fprintf(hash, "%d:%s%s\x00%s\x00", len(id), id, e.Event, account)
	hash.Write(e.Data)
	if e.OrderingKey != nil {
		hash.Write([]byte("\x00" + *e.OrderingKey))
	}
	for _, tag := range e.Tags {
		hash.Write([]byte("\x00\x00" + tag))
	}
	return fmt.Sprintf("id:%x", hash.Sum(nil))
}

type newBatch struct {
	Events []newEvent `json:"events" required:"true" minItems:"1"`
}

type receipts struct {
	Data []delivery.Receipt `json:"data" nullable:"false" doc:"In the order of the batch."`
}

func (h *Handler) publishRoutes() {
	limits := h.cfg.Limits

	handle(h, "POST /v1/events", access.EventsWrite, operation{
		id: "publishEvent", summary: "Publish an event", description: "Answers only after the commit.",
		example: `{"event":"invoice.paid","data":{"id":1}}`,
		status:  http.StatusAccepted, publish: true, maxBody: limits.Data + envelopeRoom,
		headers: map[string]string{
			idempotencyHeader: "The same key and content again returns the first event; other content gets 409.",
		},
		replyHeaders: map[string]string{replayedHeader: "true if the event was stored before, under its idempotency key or id."},
	}, h.publish)

	handle(h, "POST /v1/events/batch", access.EventsWrite, operation{
		id: "publishBatch", summary: "Publish several events", description: "Stores all of them, in order, or none.",
		example: `{"events":[{"event":"invoice.paid","data":{"id":2},"idempotency_key":"invoice-2-paid"}]}`,
		status:  http.StatusAccepted, publish: true, maxBody: limits.Batch, maxItems: limits.BatchEvents,
		headers: map[string]string{
			idempotencyHeader: "Each event without an idempotency_key gets this value, a # and its index.",
		},
		replyHeaders: map[string]string{replayedEventsHeader: "The indexes of the events that were stored before, as in 0-499,502."},
	}, h.publishBatch)
}

func (h *Handler) publish(req *request, _ none, in newEvent) (delivery.Receipt, error) {
	key := req.r.Header.Get(idempotencyHeader)
	if key != "" {
		if in.IdempotencyKey != "" && strings.TrimSpace(in.IdempotencyKey) != key {
			return delivery.Receipt{}, fault.Invalid("idempotency_key", "differs from the Idempotency-Key header")
		}
		in.IdempotencyKey = key
	}
	receipt, err := h.cfg.Delivery.Publish(req.ctx, req.space, in.draft())
	if refusal := fault.As(err); refusal != nil && refusal.Field == "idempotency_key" && key != "" {
		renamed := *refusal
		renamed.Field = idempotencyHeader
		err = &renamed
	}
	if receipt.Repeat {
		req.w.Header().Set(replayedHeader, "true")
	}
	return receipt, err
}

func (h *Handler) publishBatch(req *request, _ none, in newBatch) (receipts, error) {
	key := req.r.Header.Get(idempotencyHeader)
	drafts := make([]delivery.Draft, len(in.Events))
	for i, event := range in.Events {
		if key != "" && !event.hasKey() {
			event.IdempotencyKey = key + "#" + strconv.Itoa(i)
		}
		drafts[i] = event.draft()
	}
	stored, err := h.cfg.Delivery.PublishBatch(req.ctx, req.space, drafts)
	if ranges := repeats(stored); ranges != "" {
		req.w.Header().Set(replayedEventsHeader, ranges)
	}
	return receipts{stored}, err
}

// repeats lists the indexes of the events that were stored before, as in "0-499,502".
func repeats(stored []delivery.Receipt) string {
	var ranges []string
	for i := 0; i < len(stored); i++ {
		if !stored[i].Repeat {
			continue
		}
		first, text := i, strconv.Itoa(i)
		for i+1 < len(stored) && stored[i+1].Repeat {
			i++
		}
		if i > first {
			text += "-" + strconv.Itoa(i)
		}
		ranges = append(ranges, text)
	}
	return strings.Join(ranges, ",")
}
