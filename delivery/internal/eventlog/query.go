package eventlog

import (
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Query is the WHERE clause of a read, which always starts with the caller's space.
type Query struct {
	conditions []string
	Args       db.Args
	err        error // the first fault in what the caller asked
	// spans is set if a condition takes several values, so that its index is not in the page's order.
	spans bool
}

// And adds a condition, whose values are in Args.
func (q *Query) And(condition string) { q.conditions = append(q.conditions, condition) }

func (q *Query) clone() *Query {
	return &Query{conditions: slices.Clone(q.conditions), Args: slices.Clone(q.Args), err: q.err, spans: q.spans}
}

// Condition returns all the conditions as one.
func (q *Query) Condition() string { return strings.Join(q.conditions, " AND ") }

func (q *Query) where() string { return " WHERE " + q.Condition() + " " }

// Planned returns the arguments, with the option to plan for these very values: the right index
// depends on whether a filter's value is rare.
func (q *Query) Planned() []any { return append([]any{pgx.QueryExecModeCacheDescribe}, q.Args...) }

func (q *Query) page(sql string) db.Page { return db.Page{SQL: sql, MaySort: q.spans} }

func (q *Query) refuse(err error) {
	if q.err == nil {
		q.err = err
	}
}

// eventsIn selects the events that the caller may see.
func eventsIn(space tenancy.Space) *Query {
	var q Query
	q.And(`space_id = ` + q.Args.Add(space.ID))
	if space.Accounts != nil {
		q.spans = true
		q.And(`account = ANY (` + q.Args.Add(space.Accounts) + `)`)
	}
	return &q
}

// DeliveriesIn selects the deliveries, named d, that the caller may see. A key with accounts must
// cover the event as well as the subscription, which may once have had more accounts.
func DeliveriesIn(space tenancy.Space) *Query {
	var q Query
	q.And(`d.space_id = ` + q.Args.Add(space.ID))
	if space.Accounts != nil {
		q.spans = true
		accounts := q.Args.Add(space.Accounts) + `::text[]`
		q.And(`d.subscription_id = ANY (ARRAY(SELECT id FROM sealpost.subscriptions WHERE space_id = $1 AND accounts <@ ` + accounts + `))`)
		q.And(`(SELECT is_test OR account = ANY (` + accounts + `) FROM sealpost.events WHERE space_id = d.space_id AND id = d.event_id)`)
	}
	return &q
}

// StillWantedBy leaves out a subscription's deliveries of the accounts that it has lost.
func (q *Query) StillWantedBy(subscription int64) {
	// The first half is settled once, and spares a subscription without accounts the call for each row.
	q.And(`((SELECT accounts IS NULL FROM sealpost.subscriptions WHERE id = ` + q.Args.Add(subscription) + `)
		OR NOT sealpost.outside_accounts(subscription_id, event_id))`)
}

// named keeps the rows whose column matches an event name or pattern.
func (q *Query) named(column, pattern string) {
	pattern = eventname.Fold(strings.TrimSpace(pattern))
	if pattern == "" || pattern == "*" {
		return
	}
	if err := eventname.CheckPattern("event", pattern); err != nil {
		q.refuse(err)
		return
	}
	column = `lower(` + column + `)`
	if prefix, wild := strings.CutSuffix(pattern, "*"); wild {
		q.spans = true
		beyond := []byte(prefix) // the first text that sorts after every name with the prefix
		beyond[len(beyond)-1]++
		q.And(column + ` > ` + q.Args.Add(prefix) + ` AND ` + column + ` < ` + q.Args.Add(string(beyond)))
	} else {
		q.And(column + ` = ` + q.Args.Add(pattern))
	}
}

// among returns a copy that keeps the rows of these events, which are in descending order. Their range
// is given too, so that no plan walks the rest of the log.
func (q *Query) among(column string, events []ids.Long) *Query {
	q = q.clone()
	q.spans = true
	q.And(column + ` = ANY (` + q.Args.Add(events) + `::uuid[])`)
	if len(events) > 0 {
		q.And(column + ` BETWEEN ` + q.Args.Add(events[len(events)-1]) + ` AND ` + q.Args.Add(events[0]))
	}
	return q
}

// during keeps the rows whose event id is from since on and before until. A zero time is no bound.
func (q *Query) during(column string, since, until time.Time) {
	if !since.IsZero() {
		q.And(column + ` >= ` + q.Args.Add(ids.Floor(since)))
	}
	if !until.IsZero() {
		q.And(column + ` < ` + q.Args.Add(ids.Floor(until)))
		if until.Before(since) {
			q.refuse(fault.Invalid("until", "is before since"))
		}
	}
}
