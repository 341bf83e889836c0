package client

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/sealpost/sealpost/internal/cli/capture"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// sentBody returns the body that the delivery log has for a captured request.
func sentBody(connect connector, r capture.Request) ([]byte, error) {
	_, id := r.Branded("Delivery")
	if id == "" {
		return nil, usage("--compare needs the X-Ariftly-Delivery header, which names the delivery")
	}
	s, err := connect.session()
	if err != nil {
		return nil, err
	}
	if _, count := r.Branded("Batch"); count != "" {
		return sentBatch(s, r, id)
	}
	delivery, err := s.api.Delivery(s.ctx, id)
	return []byte(delivery.Payload), err
}

// sentBatch joins the logged bodies of a batch's members. The log has each delivery alone, so the captured
// body must say which they were, and the batch's id then proves that.
func sentBatch(s *session, r capture.Request, firstDelivery string) ([]byte, error) {
	const most = 1000
	var members []struct {
		EventID string `json:"event_id"`
		ID      any    `json:"id"` // as CloudEvents calls it
	}
	unnamed := errors.New("the batch's members do not name their events, as with the raw format or a body that was cut short; " +
		"`sealpost deliveries show` has each one's body")
	text, _ := input.Text(r.Body) // what cannot be decoded is no JSON either
	_, subscription, known := ids.ParseDelivery(firstDelivery)
	if json.Unmarshal(text, &members) != nil || !known || len(members) == 0 || len(members) > most {
		return nil, unnamed
	}
	parts := make([]outgoing.Part, len(members))
	for i, member := range members {
		other, _ := member.ID.(string)
		event, ours := ids.ParseEvent(cmp.Or(member.EventID, other))
		if !ours {
			return nil, unnamed
		}
		delivery, err := s.api.Delivery(s.ctx, ids.Delivery(event, subscription))
		if err != nil {
			return nil, err
		}
		parts[i] = outgoing.Part{Event: outgoing.Event{ID: event, Format: outgoing.Raw}, Data: []byte(delivery.Payload)}
	}
	batch, err := (&outgoing.Composer{Batch: true}).Compose(s.ctx, subscription, parts)
	if err == nil && batch.Message.EventID != r.Header.Get("webhook-id") {
		err = errors.New("the body's events are not those of the batch in webhook-id: one was added, dropped or moved")
	}
	return batch.Body, err
}
