package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// A delivery's status.
const (
	Pending   = lane.Pending
	Succeeded = lane.Succeeded
	Failed    = lane.Failed
	Skipped   = lane.Skipped
)

type (
	// Event is a stored event.
	Event = eventlog.Event
	// EventFilter narrows a list of events. Zero fields do not.
	EventFilter = eventlog.EventFilter
	// Delivery is one event's way to one subscription.
	Delivery = eventlog.Delivery
	// Filter narrows the log. Zero fields do not.
	Filter = eventlog.Filter
	// Detail is a delivery with what was sent and what came back.
	Detail = eventlog.Detail
	// Attempt is one request to a receiver. Bytes of the response that are not UTF-8 read as U+FFFD.
	Attempt = eventlog.Attempt
	// AttemptError is why an attempt failed.
	AttemptError = eventlog.AttemptError
	// Stats describes deliveries over a span of time.
	Stats = eventlog.Stats
	// Bucket is a part of the span.
	Bucket = eventlog.Bucket
	// Figures are the counts for a span or a bucket.
	Figures = eventlog.Figures
	// Counts are deliveries by status.
	Counts = eventlog.Counts
	// AttemptCounts are attempts by result.
	AttemptCounts = eventlog.AttemptCounts
	// Latency holds percentiles in milliseconds.
	Latency = eventlog.Latency
)

// Events returns events, newest first. A page of large events holds fewer than the limit.
func (s *Service) Events(ctx context.Context, space tenancy.Space, f EventFilter, p page.Request) (page.Page[Event], error) {
	return s.log.Events(ctx, space, f, p)
}

// Event returns one event.
func (s *Service) Event(ctx context.Context, space tenancy.Space, id string) (Event, error) {
	return s.log.Event(ctx, space, id)
}

// Feed returns events in commit order, from the cursor or else from the oldest kept. NextCursor
// is always set, and an event that commits later always comes after it.
func (s *Service) Feed(ctx context.Context, space tenancy.Space, p page.Request) (page.Page[Event], error) {
	return s.log.Feed(ctx, space, p)
}

// FeedEnd returns the cursor that follows the newest event.
func (s *Service) FeedEnd(ctx context.Context, space tenancy.Space) (string, error) {
	return s.log.FeedEnd(ctx, space)
}

// Follow calls fn with each event after the cursor, and that event's own cursor, as they commit.
// It returns when ctx ends, or with the first error.
func (s *Service) Follow(ctx context.Context, space tenancy.Space, cursor string, fn func(e Event, cursor string) error) error {
	return s.log.Follow(ctx, space, cursor, fn)
}

// Deliveries returns the log, newest first. An id that names nothing gives an empty page.
func (s *Service) Deliveries(ctx context.Context, space tenancy.Space, f Filter, p page.Request) (page.Page[Delivery], error) {
	return s.log.Deliveries(ctx, space, f, p)
}

// SubscriptionDeliveries is Deliveries for one subscription, which the caller must be able to
// see, although it may have been deleted.
func (s *Service) SubscriptionDeliveries(ctx context.Context, space tenancy.Space, id string, f Filter, p page.Request) (page.Page[Delivery], error) {
	return s.log.SubscriptionDeliveries(ctx, space, id, f, p)
}

// Delivery returns one delivery with its payload and attempts.
func (s *Service) Delivery(ctx context.Context, space tenancy.Space, id string) (Detail, error) {
	return s.log.Delivery(ctx, space, id)
}

// Stats describes one subscription since a time, or over the last day if since is zero.
func (s *Service) Stats(ctx context.Context, space tenancy.Space, id string, since time.Time) (Stats, error) {
	return s.log.Stats(ctx, space, id, since)
}

// Overview is Stats over every subscription that the caller may see, and the totals of each by its id.
func (s *Service) Overview(ctx context.Context, space tenancy.Space, since time.Time) (Stats, map[string]Figures, error) {
	return s.log.Overview(ctx, space, since)
}
