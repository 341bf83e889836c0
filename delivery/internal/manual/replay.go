package manual

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Missing is the status, in a replay, of a kept event that matches the subscription and has no delivery to it.
const Missing = "missing"

const replayPrefix = "rpl_"

// Replay says which of a subscription's deliveries to send again.
type Replay struct {
	// Since and Until are compared with the time of the event. A zero Until means now.
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	// Statuses are failed and skipped if nil.
	Statuses []string `json:"statuses" enum:"failed,skipped,succeeded,pending,missing" enumName:"ReplayableStatus" nullable:"false" doc:"Any of failed, skipped, succeeded, pending (make them due now) and missing (kept events that match the subscription and never had a delivery; needs events:read too). The first two by default."`
	// ID is set in the result of Replay, and ignored in its input.
	ID string `json:"id" readOnly:"true" doc:"For GET /v1/replays/{id}."`
}

// Progress is how far a replay has come.
type Progress struct {
	ID        string `json:"id"`
	WebhookID string `json:"webhook_id"`
	Status    string `json:"status" enum:"running,done" enumName:"ReplayStatus" doc:"It is done once all are queued. Sending them may take longer."`
	Requeued  int64  `json:"requeued"`
}

// Replay starts to requeue deliveries in the background, and returns the request with its id and its
// defaults filled in.
func (a *Actions) Replay(ctx context.Context, space tenancy.Space, id string, r Replay) (Replay, error) {
	subscription, err := a.find(ctx, space, id)
	if err != nil {
		return r, err
	}
	if r, err = r.complete(); err != nil {
		return r, err
	}
	if err := checkSendable(ctx, a.DB, subscription); err != nil {
		return r, err
	}
	number := ids.NewLong()
	r.ID = ids.Format(replayPrefix, number)
	_, err = a.DB.Exec(ctx, `
		WITH added AS (`+addPass+`),
		counted AS (INSERT INTO sealpost.replay_progress (id, replay_id, subscription_id, accounts) SELECT $7, id, $2, $4 FROM added)
		SELECT sealpost.enqueue('replay', $8, id) FROM added`,
		space.ID, subscription, r.Statuses, space.Accounts, ids.Floor(r.Since), ids.Floor(r.Until), number, upkeep.TaskQueue)
	return r, err
}

// find returns the number of a subscription that the caller may see.
func (a *Actions) find(ctx context.Context, space tenancy.Space, id string) (int64, error) {
	_, err := a.Subscriptions.Get(ctx, space, id)
	number, _ := ids.ParseSubscription(id)
	return number, err
}

// Wants reports whether the replay names a status, in whichever way it was typed.
func (r Replay) Wants(status string) bool {
	return slices.ContainsFunc(r.Statuses, func(s string) bool { return fold(s) == status })
}

func fold(status string) string { return strings.ToLower(strings.TrimSpace(status)) }

func (r Replay) complete() (Replay, error) {
	switch {
	case r.Since.IsZero():
		return r, fault.Invalid("since", "is required")
	case !r.Until.IsZero() && r.Until.Before(r.Since):
		return r, fault.Invalid("until", "is before since")
	case r.Statuses == nil:
		r.Statuses = []string{lane.Failed, lane.Skipped}
	case len(r.Statuses) == 0:
		return r, fault.Invalid("statuses", "cannot be empty; leave it out for failed and skipped")
	}
	r.Since, r.Until, r.Statuses = r.Since.UTC(), notAfterNow(r.Until), slices.Clone(r.Statuses)
	for i, status := range r.Statuses {
		r.Statuses[i] = fold(status)
		if !slices.Contains([]string{lane.Succeeded, lane.Failed, lane.Skipped, lane.Pending, Missing}, r.Statuses[i]) {
			return r, fault.Invalid("statuses", "can hold succeeded, failed, skipped, pending and missing")
		}
	}
	return r, nil
}

// notAfterNow keeps a pass from chasing new events for ever. Ids tell time by the millisecond, so now
// is the end of the present one.
func notAfterNow(until time.Time) time.Time {
	if now := clock.Now(); until.IsZero() || until.After(now) {
		until = now.Truncate(time.Millisecond).Add(time.Millisecond)
	}
	return until.UTC()
}

// Progress returns how far a replay has come.
func (a *Actions) Progress(ctx context.Context, space tenancy.Space, id string) (Progress, error) {
	number, _ := ids.Parse(replayPrefix, id)
	p := Progress{ID: ids.Format(replayPrefix, number)}
	var subscription int64
	err := a.DB.QueryRow(ctx, `
		SELECT s.id, requeued, CASE WHEN EXISTS (SELECT FROM sealpost.replays WHERE id = replay_id) THEN 'running' ELSE 'done' END
		FROM sealpost.replay_progress p JOIN sealpost.subscriptions s ON s.id = subscription_id
		WHERE p.id = $1 AND s.space_id = $2 AND ($3::text[] IS NULL OR s.accounts <@ $3 AND (p.accounts <@ $3 OR s.narrowed_at IS NULL))`,
		number, space.ID, space.Accounts).Scan(&subscription, &p.Requeued, &p.Status)
	if errors.Is(err, pgx.ErrNoRows) {
		return Progress{}, fault.Missing("replay")
	}
	p.WebhookID = ids.Subscription(subscription)
	return p, err
}
