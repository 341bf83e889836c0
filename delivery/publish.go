package delivery

import (
	"context"

	"github.com/sealpost/sealpost/delivery/internal/publish"
	"github.com/sealpost/sealpost/internal/tenancy"
)

type (
	// Draft is an event to publish.
	Draft = publish.Draft
	// Receipt says that an event is stored.
	Receipt = publish.Receipt
)

// Publish stores an event and its deliveries, and returns after the commit. It keeps no
// reference to the draft's data.
func (s *Service) Publish(ctx context.Context, space tenancy.Space, draft Draft) (Receipt, error) {
	return s.publisher.Publish(ctx, space, draft)
}

// PublishBatch stores all of the events, in order, or none. An error names the one at fault.
func (s *Service) PublishBatch(ctx context.Context, space tenancy.Space, drafts []Draft) ([]Receipt, error) {
	return s.publisher.PublishBatch(ctx, space, drafts)
}

// Alert publishes one of Sealpost's own events in the operator's tenant.
func (s *Service) Alert(ctx context.Context, event string, data any) error {
	return publish.Alert(ctx, s.cfg.DB, event, data)
}
