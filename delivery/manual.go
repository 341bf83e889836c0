package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/manual"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Replay says which of a subscription's deliveries to send again.
type Replay manual.Replay

// NeedsEvents reports whether the replay would send events that the subscription has no delivery of.
// Only a caller that may read events may ask for that.
func (r Replay) NeedsEvents() bool { return manual.Replay(r).Wants(Missing) }

// ReplayProgress is how far a replay has come.
type ReplayProgress manual.Progress

// Retry makes a delivery due now, and returns it. A finished one gets a fresh set of attempts.
func (s *Service) Retry(ctx context.Context, space tenancy.Space, id string) (Delivery, error) {
	d, err := s.manual.Retry(ctx, space, id)
	return Delivery(d), err
}

// Replay starts to requeue deliveries in the background, and returns the request with its id and its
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

// SendExample is Ping with the catalogue's example of an event type, marked as a test by a header.
func (s *Service) SendExample(ctx context.Context, space tenancy.Space, id, event string) (Detail, error) {
	return toDetail(s.manual.SendExample(ctx, space, id, event))
}

// ReplayProgress returns how far the replay with that id has come.
func (s *Service) ReplayProgress(ctx context.Context, space tenancy.Space, id string) (ReplayProgress, error) {
	p, err := s.manual.Progress(ctx, space, id)
	return ReplayProgress(p), err
}

// Cancel makes a subscription's pending deliveries of events before until skipped: at once, or in the
// background if they are many. A zero until means now. It returns the time that it used.
func (s *Service) Cancel(ctx context.Context, space tenancy.Space, id string, until time.Time) (time.Time, error) {
	return s.manual.Cancel(ctx, space, id, until)
}
