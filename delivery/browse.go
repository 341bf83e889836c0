package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Browse returns a page of events, deliveries or attempts. It may be short or empty and still have a cursor.
func (s *Service) Browse(ctx context.Context, space tenancy.Space, selection browse.Selection, p page.Request) (page.Page[browse.Entry], error) {
	return s.log.Browse(ctx, space, selection, p)
}

// Count counts a subscription's deliveries of the events within a time exactly, where Stats rounds the time.
// It also says how many of the pending ones have had an attempt. A zero time is no bound.
func (s *Service) Count(ctx context.Context, space tenancy.Space, id string, since, until time.Time) (_ Counts, retrying int64, _ error) {
	counts, retrying, err := s.log.Count(ctx, space, id, since, until)
	return Counts(counts), retrying, err
}
