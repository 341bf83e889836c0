package delivery

import (
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// query is the WHERE clause of a read, which always starts with the caller's space.
type query struct {
	conditions []string
	args       db.Args
	err        error // the first fault in what the caller asked
	// spans is set if a condition takes several values, so that its index is not in the page's order.
	spans bool
}

func (q *query) and(condition string) { q.conditions = append(q.conditions, condition) }

func (q *query) where() string { return " WHERE " + strings.Join(q.conditions, " AND ") + " " }

// planned returns the arguments, with the option to plan for these very values: the right index
// depends on whether a filter's value is rare.
func (q *query) planned() []any { return append([]any{pgx.QueryExecModeCacheDescribe}, q.args...) }

func (q *query) page(sql string) db.Page { return db.Page{SQL: sql, MaySort: q.spans} }

func (q *query) refuse(err error) {
	if q.err == nil {
		q.err = err
	}
}

// eventsIn selects the events that the caller may see.
func eventsIn(space tenancy.Space) *query {
	var q query
	q.and(`space_id = ` + q.args.Add(space.ID))
	if space.Accounts != nil {
		q.spans = true
		q.and(`account = ANY (` + q.args.Add(space.Accounts) + `)`)
	}
	return &q
}

// deliveriesIn selects the deliveries, named d, that the caller may see. A key with accounts must
// cover the event as well as the subscription, which may once have had more accounts.
func deliveriesIn(space tenancy.Space) *query {
	var q query
	q.and(`d.space_id = ` + q.args.Add(space.ID))
	if space.Accounts != nil {
		q.spans = true
		accounts := q.args.Add(space.Accounts) + `::text[]`
		q.and(`d.subscription_id = ANY (ARRAY(SELECT id FROM sealpost.subscriptions WHERE space_id = $1 AND accounts <@ ` + accounts + `))`)
		q.and(`(SELECT is_test OR account = ANY (` + accounts + `) FROM sealpost.events WHERE space_id = d.space_id AND id = d.event_id)`)
	}
	return &q
}

// named keeps the rows whose column matches an event name or pattern.
func (q *query) named(column, pattern string) {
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
		q.and(column + ` > ` + q.args.Add(prefix) + ` AND ` + column + ` < ` + q.args.Add(string(beyond)))
	} else {
		q.and(column + ` = ` + q.args.Add(pattern))
	}
}

// during keeps the rows whose event id is from since on and before until. A zero time is no bound.
func (q *query) during(column string, since, until time.Time) {
	if !since.IsZero() {
		q.and(column + ` >= ` + q.args.Add(ids.Floor(since)))
	}
	if !until.IsZero() {
		q.and(column + ` < ` + q.args.Add(ids.Floor(until)))
		if until.Before(since) {
			q.refuse(fault.Invalid("until", "is before since"))
		}
	}
}
