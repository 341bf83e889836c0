package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Events returns events, newest first. A page of large events holds fewer than the limit.
func (s *Service) Events(ctx context.Context, space tenancy.Space, f EventFilter, p page.Request) (page.Page[Event], error) {
	return toEvents(s.log.Events(ctx, space, eventlog.EventFilter(f), p))
}

// Event returns one event.
func (s *Service) Event(ctx context.Context, space tenancy.Space, id string) (Event, error) {
	e, err := s.log.Event(ctx, space, id)
	return Event(e), err
}

// Feed returns events in commit order, from the cursor or else from the oldest kept. NextCursor
// is always set, and an event that commits later always comes after it.
func (s *Service) Feed(ctx context.Context, space tenancy.Space, p page.Request) (page.Page[Event], error) {
	return toEvents(s.log.Feed(ctx, space, p))
}

// FeedEnd returns the cursor that follows the newest event.
func (s *Service) FeedEnd(ctx context.Context, space tenancy.Space) (string, error) {
	return s.log.FeedEnd(ctx, space)
}

// Follow calls fn with each event after the cursor, and that event's own cursor, as they commit.
// It returns when ctx ends, or with the first error.
func (s *Service) Follow(ctx context.Context, space tenancy.Space, cursor string, fn func(e Event, cursor string) error) error {
	return s.log.Follow(ctx, space, cursor, func(e eventlog.Event, cursor string) error { return fn(Event(e), cursor) })
}

// Deliveries returns the log, newest first. An id that names nothing gives an empty page.
func (s *Service) Deliveries(ctx context.Context, space tenancy.Space, f Filter, p page.Request) (page.Page[Delivery], error) {
	return toDeliveries(s.log.Deliveries(ctx, space, eventlog.Filter(f), p))
}

// SubscriptionDeliveries is Deliveries for one subscription, which the caller must be able to
// see, although it may have been deleted.
func (s *Service) SubscriptionDeliveries(ctx context.Context, space tenancy.Space, id string, f Filter, p page.Request) (page.Page[Delivery], error) {
	return toDeliveries(s.log.SubscriptionDeliveries(ctx, space, id, eventlog.Filter(f), p))
}

// Rows adds to deliveries the labels of their events, and that many bytes of their data.
func (s *Service) Rows(ctx context.Context, space tenancy.Space, deliveries []Delivery, bytes int) ([]Row, error) {
	list := convert(deliveries, func(d Delivery) eventlog.Delivery { return eventlog.Delivery(d) })
	summaries, err := s.log.Summaries(ctx, space, list, bytes)
	return toRows(list, summaries), err
}

// Export calls each with every delivery that passes the filter, newest first and a part at a time. It
// does so at least once, and a part may be empty. The rows have none of their events' data.
func (s *Service) Export(ctx context.Context, space tenancy.Space, f Filter, each func([]Row) error) error {
	return s.log.Export(ctx, space, eventlog.Filter(f), func(list []eventlog.Delivery, summaries map[string]eventlog.Summary) error {
		return each(toRows(list, summaries))
	})
}

// Undelivered counts a subscription's pending, failed and skipped deliveries of events within a time, each
// up to most, and returns the time of the oldest. A zero time is no bound.
func (s *Service) Undelivered(ctx context.Context, space tenancy.Space, id string, since, until time.Time, most int) (Counts, time.Time, error) {
	counts, oldest, err := s.log.Undelivered(ctx, space, id, since, until, most)
	return Counts(counts), oldest, err
}

// Delivery returns one delivery with its payload and attempts.
func (s *Service) Delivery(ctx context.Context, space tenancy.Space, id string) (Detail, error) {
	return toDetail(s.log.Delivery(ctx, space, id))
}

// Stats describes one subscription since a time, or over the last day if since is zero.
func (s *Service) Stats(ctx context.Context, space tenancy.Space, id string, since time.Time) (Stats, error) {
	stats, err := s.log.Stats(ctx, space, id, since)
	return toStats(stats), err
}

// Overview is Stats over every subscription that the caller may see, and the totals of each by its id.
func (s *Service) Overview(ctx context.Context, space tenancy.Space, since time.Time) (Stats, map[string]Figures, error) {
	stats, each, err := s.log.Overview(ctx, space, since)
	totals := make(map[string]Figures, len(each))
	for id, figures := range each {
		totals[id] = toFigures(figures)
	}
	return toStats(stats), totals, err
}
