package manual

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/subscriptions"
)

const (
	// A subscription's filter runs on this many events, or this many bytes of them, in one step. That keeps
	// the tenant's publishes from waiting long for the sandbox.
	filteredEvents, filteredBytes = 100, 4 << 20
	// singlyFor is how long a step goes on if the filter must be run on one event at a time.
	singlyFor = 5 * time.Second

	// undelivered is true of an event e that has no delivery to subscription $2. One snapshot sees each
	// delivery in the queue or in the log, never in neither.
	undelivered = `(SELECT true FROM sealpost.queue WHERE space_id = e.space_id AND event_id = e.id AND subscription_id = $2) IS NULL
		AND (SELECT true FROM sealpost.deliveries WHERE space_id = e.space_id AND event_id = e.id AND subscription_id = $2) IS NULL`

	queueMissing = `
		INSERT INTO sealpost.queue (space_id, event_id, subscription_id, seq, created_at, event, next_attempt_at)
		SELECT e.space_id, e.id, $2, e.seq, created_at, e.name, now()
		FROM unnest($3::uuid[], $4::timestamptz[]) wanted (id, created_at),
			LATERAL (SELECT * FROM sealpost.events WHERE space_id = $1 AND id = wanted.id OFFSET 0) e
		WHERE ` + undelivered + ` AND NOT sealpost.outside_accounts($2, e.id)`
)

// readUndelivered gives null for the data unless the subscription has a filter, and from the row on that
// is past the limits for one.
var readUndelivered = db.IndexQuery{SQL: `
	SELECT id, name, coalesce(account, ''), tags, filtered,
		CASE WHEN filtered AND row_number() OVER running <= $6 AND sum(octet_length(data)) OVER running - octet_length(data) < $7 THEN data END
	FROM sealpost.events e, (SELECT filter IS NOT NULL AS filtered FROM sealpost.subscriptions WHERE id = $2 OFFSET 0) s
	WHERE space_id = $1 AND id > $3 AND id <= $4 AND NOT is_test AND ($5::text[] IS NULL OR account = ANY ($5)) AND ` + undelivered + `
	WINDOW running AS (ORDER BY id) ORDER BY id`}

// findMissing returns the step's events that match the subscription as it is now, and have no delivery
// to it. It may end the step earlier. An event that the filter cannot judge does not match.
func (a *Actions) findMissing(ctx context.Context, p *pass) (missing []ids.Long, err error) {
	matcher, err := a.Subscriptions.Matcher(ctx, p.space.ID)
	if fault.Is(err, fault.NotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var numbers []ids.Long
	var events []subscriptions.Event
	cut := false
	if err := readUndelivered.Run(ctx, a.DB, func(rows pgx.Rows) error {
		var id ids.Long
		var e subscriptions.Event
		var filtered bool
		err := rows.Scan(&id, &e.Name, &e.Account, &e.Tags, &filtered, &e.Data)
		if cut = cut || filtered && e.Data == nil; !cut {
			numbers, events = append(numbers, id), append(events, e)
		}
		return err
	}, p.space.ID, p.subscription, p.after, p.last, p.space.Accounts, filteredEvents, filteredBytes); err != nil {
		return nil, err
	}
	matcher = matcher.Only(p.subscription)
	matches, err := matchSome(ctx, events, func(events []subscriptions.Event) ([][]subscriptions.Match, error) {
		return matcher.MatchAll(ctx, events, true)
	})
	if err == nil && (cut || len(matches) < len(events)) {
		p.last = numbers[len(matches)-1]
	}
	for i, match := range matches {
		if len(match) > 0 && match[0].FilterFault == "" {
			missing = append(missing, numbers[i])
		}
	}
	return missing, err
}

// matchSome matches all the events, or the first one or more. The sandbox refuses a call in which a filter
// passes its limits on several events, and for a while those of a tenant that has used it heavily.
func matchSome(ctx context.Context, events []subscriptions.Event, match func([]subscriptions.Event) ([][]subscriptions.Match, error)) ([][]subscriptions.Match, error) {
	matches, err := match(events)
	if !fault.Is(err, fault.Unavailable) {
		return matches, err
	}
	matches = nil
	for end := time.Now().Add(singlyFor); len(matches) < len(events) && (matches == nil || time.Now().Before(end)); {
		one, err := match(events[len(matches):][:1])
		if err != nil && (!fault.Is(err, fault.Unavailable) || !clock.Sleep(ctx, fault.As(err).RetryAfter)) {
			return nil, err
		}
		matches = append(matches, one...)
	}
	return matches, nil
}
