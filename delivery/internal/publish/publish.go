// Package publish accepts events and stores them with their deliveries.
//
// An event published over HTTP is checked (accept.go), matched with the subscriptions (fanout.go),
// compared with earlier idempotency keys (idempotency.go) and stored by one statement, which also
// wakes its lanes (commit.go, with its SQL in statement.go). Publishes that arrive during a commit share the next one.
//
// An event published in SQL waits in the outbox until a worker finds it (poll.go), and is then
// matched and stored in the same way (outbox.go).
package publish

import (
	"context"
	"log/slog"
	"sync"

	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/subscriptions"
)

// Config is what a Publisher needs. Every field is required.
type Config struct {
	DB            *db.DB
	Subscriptions *subscriptions.Store
	Catalogue     *catalogue.Catalogue
	Logger        *slog.Logger
	Tracer        trace.Tracer

	MaxDataBytes, MaxBatchEvents int
	// Lanes gets the deliveries that this node can send itself.
	Lanes *lane.Runner
	// Stored is called after each commit, with the spaces that have new events.
	Stored func(spaces []int64)
	// Published is called once for each new event.
	Published func()
	// Erase removes what a transaction published for a tenant that was erased before it committed.
	Erase func(ctx context.Context, spaceID int64) error
}

// Publisher is one node's way in for events. It is safe for concurrent use.
type Publisher struct {
	cfg   Config
	group group.Group[*request]
	// alone limits how many requests have a commit of their own at once, outside the group.
	alone chan struct{}
	// catchingUp has the ids of the spaces whose outbox a call of CatchUp is emptying.
	catchingUp sync.Map

	mu     sync.Mutex
	spaces map[int64]*spaceCache
}

// New returns a Publisher.
func New(cfg Config) *Publisher {
	p := &Publisher{cfg: cfg, alone: make(chan struct{}, aloneConns), spaces: map[int64]*spaceCache{}}
	p.group.Limit = groupWeight
	p.group.Weight = func(r *request) int { return r.weight }
	p.group.Run = func(batch []*request) {
		p.commit(batch)
		for _, r := range batch {
			r.done <- struct{}{}
		}
	}
	return p
}
