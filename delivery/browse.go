package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

type (
	// Selection says which events, deliveries or attempts to browse, and in which direction.
	Selection eventlog.Selection
	// Entry is an event, a delivery or an attempt, with what it belongs to.
	Entry eventlog.Entry
)

// Browse returns a page of entries. It may be short or empty and still have a cursor.
func (s *Service) Browse(ctx context.Context, space tenancy.Space, selection Selection, p page.Request) (page.Page[Entry], error) {
	found, err := s.log.Browse(ctx, space, eventlog.Selection(selection), p)
	return page.Page[Entry]{Data: convert(found.Data, func(e eventlog.Entry) Entry { return Entry(e) }), NextCursor: found.NextCursor}, err
}

// Attempt returns the entry of one attempt, by the id that Browse gave it.
func (s *Service) Attempt(ctx context.Context, space tenancy.Space, id string) (Entry, error) {
	e, err := s.log.Attempt(ctx, space, id)
	return Entry(e), err
}

// Count counts a subscription's deliveries of the events within a time exactly, where Stats rounds the time.
// It also says how many of the pending ones have had an attempt. A zero time is no bound.
func (s *Service) Count(ctx context.Context, space tenancy.Space, id string, since, until time.Time) (_ Counts, retrying int64, _ error) {
	counts, retrying, err := s.log.Count(ctx, space, id, since, until)
	return Counts(counts), retrying, err
}
