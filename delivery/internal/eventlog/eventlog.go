// Package eventlog reads what publishing and the lanes have stored: events and their feed, deliveries
// with their attempts, and statistics. It writes nothing.
//
// Every read starts from the caller's tenancy.Space (query.go), so it cannot leave that tenant,
// environment and set of accounts. A filter that the lists' own indexes cannot serve is a search (search.go).
package eventlog

import (
	"context"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/subscriptions"
)

// Log reads one database. It is safe for concurrent use.
type Log struct {
	db        *db.DB
	subs      *subscriptions.Store
	catchUp   func(ctx context.Context, spaceID int64) error
	followers followers
	turns     *turns
	// brand is the middle of the names of our own headers.
	brand string
}

// New returns a Log. CatchUp must return once the events that were published in SQL for that space
// are in the log; an event that is asked for by its id may still be on its way there.
func New(d *db.DB, subs *subscriptions.Store, brand string, catchUp func(ctx context.Context, spaceID int64) error) *Log {
	return &Log{db: d, subs: subs, brand: brand, catchUp: catchUp, turns: newTurns()}
}
