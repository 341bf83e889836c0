package delivery

import (
	"context"

	"github.com/sealpost/sealpost/delivery/internal/manual"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Replay says which of a subscription's finished deliveries to send again.
type Replay manual.Replay

// Retry makes a delivery due now, and returns it. A finished one gets a fresh set of attempts.
func (s *Service) Retry(ctx context.Context, space tenancy.Space, id string) (Delivery, error) {
	d, err := s.manual.Retry(ctx, space, id)
	return Delivery(d), err
}

// Replay starts to requeue deliveries in the background, and returns the request with its
// defaults filled in.
func (s *Service) Replay(ctx context.Context, space tenancy.Space, id string, r Replay) (Replay, error) {
	started, err := s.manual.Replay(ctx, space, id, manual.Replay(r))
	return Replay(started), err
}

// Ping makes one attempt now, outside the lane and whatever the subscription's status, and logs
// it. Once started it runs to the subscription's timeout, even if ctx ends.
func (s *Service) Ping(ctx context.Context, space tenancy.Space, id string) (Detail, error) {
	return toDetail(s.manual.Ping(ctx, space, id))
}
