package api

import (
	"encoding/json"
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"
)

// envelope describes the body that a receiver gets. Package delivery writes it.
type envelope struct {
	Event     string          `json:"event"`
	EventID   string          `json:"event_id"`
	CreatedAt time.Time       `json:"created_at"`
	Account   string          `json:"account,omitempty"`
	Data      json.RawMessage `json:"data" doc:"The publisher's bytes, untouched."`
}

// outgoing describes the request that Sealpost sends to a subscription's URL.
func (d document) outgoing(brand string) *huma.Operation {
	ours := "X-" + brand + "-"
	return &huma.Operation{
		OperationID: "receiveDelivery",
		Summary:     "An event, signed",
		Description: "Delivery is at least once: drop duplicates by webhook-id. With the format raw, the body is data alone.",
		Parameters: []*huma.Param{
			header(ours+"Signature", "sha256= and the hex HMAC-SHA256 of the body, keyed with the whole secret text.", true),
			header(ours+"Event", "The event's name, with % and what is not ASCII percent-encoded as UTF-8. No signature covers it.", true),
			header(ours+"Delivery", "The delivery's id.", true),
			header(ours+"Attempt", "The attempt's number, from 1.", true),
			header("webhook-id", "The event's id, the same on every retry and replay.", true),
			header("webhook-timestamp", "When this attempt was made, in Unix seconds.", true),
			header("webhook-signature", "A Standard Webhooks 1.0 signature for each live secret.", true),
		},
		RequestBody: &huma.RequestBody{
			Required: true, Content: jsonContent(d.replies.Schema(reflect.TypeFor[envelope](), true, "")),
		},
		Responses: map[string]*huma.Response{
			"2XX":     {Description: "The delivery succeeded."},
			"410":     {Description: "The delivery fails and the subscription is disabled."},
			"default": {Description: "The attempt failed and is retried, honouring Retry-After. Redirects are not followed."},
		},
	}
}
