package manual

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// A usual backlog is gone by the time its cancellation is answered; a job finishes a larger one.
const cancelInRequest = 2 * time.Second

// Cancel makes a subscription's pending deliveries of events before until skipped. A zero until means
// now. Running replays leave those events alone from then on. It returns the time that it used.
func (a *Actions) Cancel(ctx context.Context, space tenancy.Space, id string, until time.Time) (time.Time, error) {
	subscription, err := a.find(ctx, space, id)
	if until = notAfterNow(until); err == nil {
		err = a.CatchUp(ctx, space.ID)
	}
	if err == nil { // this waits for a step that is being committed
		_, err = a.DB.Exec(ctx, `
			UPDATE sealpost.replays SET after_event = least(before_event, $2)
			WHERE subscription_id = $1 AND after_event < $2 AND $3 <> ALL (statuses)`, subscription, ids.Floor(until), cancelling)
	}
	if err != nil {
		return until, err
	}
	var passID int64
	if err := a.DB.QueryRow(ctx, addPass,
		space.ID, subscription, []string{cancelling}, space.Accounts, ids.Long{}, ids.Floor(until)).Scan(&passID); err != nil {
		return until, err
	}
	for end, more := time.Now().Add(cancelInRequest), true; more; {
		if more, err = a.step(ctx, passID); err != nil || more && time.Now().After(end) {
			_, err = a.DB.Exec(ctx, `SELECT sealpost.enqueue('replay', $1, $2)`, upkeep.TaskQueue, passID)
			break
		}
	}
	return until, err
}
