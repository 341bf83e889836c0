// Package manual does what a customer asks for by hand: a retry of one delivery, a replay of many,
// and a test ping. The first two put deliveries back into the lane's queue; a ping goes around it.
package manual

import (
	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/subscriptions"
)

// Actions is one node's way to do those. Every field is required.
type Actions struct {
	DB            *db.DB
	Subscriptions *subscriptions.Store
	Log           *eventlog.Log
	Sender        *attempt.Sender
	// Observe is told of a ping that could not be sent.
	Observe func(attempt.Result)
}
