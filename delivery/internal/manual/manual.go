// Package manual does what a customer asks for by hand: a retry of one delivery, a replay of many,
// the cancellation of a backlog, and a test. The first three change the lane's queue; a test goes around it.
package manual

import (
	"context"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/subscriptions"
)

// Actions is one node's way to do those. Every field is required.
type Actions struct {
	DB            *db.DB
	Subscriptions *subscriptions.Store
	Log           *eventlog.Log
	Sender        *attempt.Sender
	Catalogue     *catalogue.Catalogue
	// CatchUp returns once the events that were published in SQL for that space are in the log.
	CatchUp func(ctx context.Context, spaceID int64) error
	// Observe is told of a ping that could not be sent.
	Observe func(attempt.Result)
}
