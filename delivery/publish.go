package delivery

import (
	"context"

	"github.com/sealpost/sealpost/delivery/internal/publish"
	"github.com/sealpost/sealpost/internal/tenancy"
)

type (
	// Draft is an event to publish.
	Draft publish.Draft
	// Receipt says that an event is stored.
	Receipt publish.Receipt
)

// AppendJSON appends the receipt as JSON.
func (r Receipt) AppendJSON(dst []byte) []byte { return publish.Receipt(r).AppendJSON(dst) }

// MarshalJSON implements json.Marshaler.
func (r Receipt) MarshalJSON() ([]byte, error) { return r.AppendJSON(nil), nil }

// Publish stores an event and its deliveries, and returns after the commit. It keeps no
// reference to the draft's data.
func (s *Service) Publish(ctx context.Context, space tenancy.Space, draft Draft) (Receipt, error) {
	receipt, err := s.publisher.Publish(ctx, space, publish.Draft(draft))
	return Receipt(receipt), err
}

// PublishBatch stores all of the events, in order, or none. An error names the one at fault.
func (s *Service) PublishBatch(ctx context.Context, space tenancy.Space, drafts []Draft) ([]Receipt, error) {
	receipts, err := s.publisher.PublishBatch(ctx, space, convert(drafts, func(d Draft) publish.Draft { return publish.Draft(d) }))
	return convert(receipts, func(r publish.Receipt) Receipt { return Receipt(r) }), err
}

// Alert publishes one of Sealpost's own events in the operator's tenant.
func (s *Service) Alert(ctx context.Context, event string, data any) error {
	return publish.Alert(ctx, s.cfg.DB, event, data)
}
