package manual

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// ReplayBatch is the most rows of each table that one step of a pass goes through.
const ReplayBatch = 1000

// cancelling is the only status of a pass that cancels.
const cancelling = "cancel"

// pass is a row of sealpost.replays: a replay or a cancellation on its way through a subscription's
// events, oldest first. Its cursor moves with each step's commit, so any node can carry it on.
type pass struct {
	id, subscription int64
	space            tenancy.Space
	statuses         []string
	// A step covers the events above after, through last. Before is the end of the whole pass.
	after, last, before ids.Long
}

const addPass = `
	INSERT INTO sealpost.replays (space_id, subscription_id, statuses, accounts, after_event, before_event)
	VALUES ($1, $2, $3, $4, $5, $6) RETURNING id`

func (p *pass) wants(statuses ...string) bool {
	return slices.ContainsFunc(statuses, func(s string) bool { return slices.Contains(p.statuses, s) })
}

// RunPass is the job of a replay or a cancellation.
func (a *Actions) RunPass(ctx context.Context, id int64) (err error) {
	for more := true; more && err == nil; {
		more, err = a.step(ctx, id)
	}
	return err
}

// stretchEnd finds where a step ends: where the first of the tables that it reads has had its batch.
var stretchEnd = db.IndexQuery{SQL: `
	SELECT least($4::uuid,
		(SELECT event_id FROM sealpost.deliveries WHERE $6 AND subscription_id = $2 AND event_id > $3 AND event_id < $4
			ORDER BY event_id OFFSET $5 - 1 LIMIT 1),
		(SELECT event_id FROM sealpost.queue WHERE $7 AND space_id = $1 AND event_id > $3 AND event_id < $4
			ORDER BY event_id OFFSET $5 - 1 LIMIT 1),
		(SELECT id FROM sealpost.events WHERE $8 AND space_id = $1 AND id > $3 AND id < $4 ORDER BY id OFFSET $5 - 1 LIMIT 1))`}

// step does the next stretch of a pass, and removes the pass after the last.
func (a *Actions) step(ctx context.Context, id int64) (more bool, err error) {
	p := pass{id: id}
	err = a.DB.QueryRow(ctx, `
		SELECT space_id, accounts, subscription_id, statuses, after_event, before_event FROM sealpost.replays WHERE id = $1`, id,
	).Scan(&p.space.ID, &p.space.Accounts, &p.subscription, &p.statuses, &p.after, &p.before)
	if errors.Is(err, pgx.ErrNoRows) {
		return false, nil
	}
	if err == nil {
		err = stretchEnd.Run(ctx, a.DB, func(rows pgx.Rows) error { return rows.Scan(&p.last) },
			p.space.ID, p.subscription, p.after, p.before, ReplayBatch,
			p.wants(lane.Succeeded, lane.Failed, lane.Skipped), p.wants(lane.Pending, cancelling), p.wants(Missing))
	}
	var missing []ids.Long
	if err == nil && p.wants(Missing) { // outside the transaction, because filters may take long
		missing, err = a.findMissing(ctx, &p)
	}
	if err == nil {
		err = upkeep.WithLogLock(ctx, a.DB, p.space.ID, func(tx pgx.Tx) error { return p.commit(ctx, tx, missing) })
	}
	if db.State(err) == db.Deadlock { // with the logging of attempts
		err = nil
	}
	return true, err
}

// commit does the step, unless another job has done it meanwhile.
func (p *pass) commit(ctx context.Context, tx pgx.Tx, missing []ids.Long) error {
	tag, err := tx.Exec(ctx, `UPDATE sealpost.replays SET after_event = $3, touched_at = now() WHERE id = $1 AND after_event = $2`,
		p.id, p.after, p.last)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	var changed, first, last int64
	span := func() error { // of the step's pending deliveries
		q := p.deliveries()
		return tx.QueryRow(ctx, `SELECT coalesce(min(seq), 0), coalesce(max(seq), 0) FROM sealpost.queue d WHERE `+q.Condition(),
			q.Planned()...).Scan(&first, &last)
	}
	if err = checkSendable(ctx, tx, p.subscription); fault.Is(err, fault.Conflict) {
		p.last, err = p.before, nil
	} else if err == nil && p.wants(cancelling) {
		if err = span(); err == nil {
			q := p.deliveries()
			q.And(`seq BETWEEN ` + q.Args.Add(first) + ` AND ` + q.Args.Add(last))
			err = tx.QueryRow(ctx, lane.SkipSQL(`SELECT ctid FROM sealpost.queue d WHERE `+q.Condition()+` FOR UPDATE`), q.Planned()...).Scan(&changed)
		}
	} else if err == nil {
		if changed, err = p.requeue(ctx, tx, missing); err == nil {
			err = span()
		}
	}
	if err == nil && p.last == p.before {
		_, err = tx.Exec(ctx, `DELETE FROM sealpost.replays WHERE id = $1`, p.id)
	}
	if err != nil || changed == 0 {
		return err
	}
	return lane.ChangedBetween(ctx, tx, first, last, p.subscription)
}

// deliveries selects the step's deliveries.
func (p *pass) deliveries() *eventlog.Query {
	q := eventlog.DeliveriesIn(p.space)
	q.And(`subscription_id = ` + q.Args.Add(p.subscription))
	q.And(`event_id > ` + q.Args.Add(p.after) + ` AND event_id <= ` + q.Args.Add(p.last))
	return q
}

// requeue makes the step's deliveries pending and due, counts them and returns their number.
func (p *pass) requeue(ctx context.Context, tx pgx.Tx, missing []ids.Long) (count int64, err error) {
	run := func(sql string, args ...any) {
		if err == nil {
			var tag pgconn.CommandTag
			tag, err = tx.Exec(ctx, sql, args...)
			count += tag.RowsAffected()
		}
	}
	if p.wants(lane.Pending) { // first, so that it does not count the others again
		q := p.deliveries()
		if err = tx.QueryRow(ctx, `
			WITH hurried AS (UPDATE sealpost.queue d SET next_attempt_at = now() WHERE `+q.Condition()+` AND next_attempt_at > now())
			SELECT count(*) FROM sealpost.queue d WHERE `+q.Condition(), q.Planned()...).Scan(&count); err != nil {
			return 0, err
		}
	}
	if p.wants(lane.Succeeded, lane.Failed, lane.Skipped) {
		q := p.deliveries()
		q.And(`status = ANY (` + q.Args.Add(p.statuses) + `)`)
		q.And(`NOT (SELECT is_test FROM sealpost.events WHERE space_id = d.space_id AND id = d.event_id)`)
		q.StillWantedBy(p.subscription)
		run(requeueSQL(q.Condition(), `false`), q.Planned()...)
	}
	if missing != nil {
		run(queueMissing, pgx.QueryExecModeCacheDescribe, p.space.ID, p.subscription, missing, db.Column(missing, ids.Time))
	}
	if err != nil || count == 0 {
		return 0, err
	}

	var total int64
	err = tx.QueryRow(ctx, `
		WITH counted AS (UPDATE sealpost.replay_progress SET requeued = requeued + $2 WHERE replay_id = $1 RETURNING requeued)
		SELECT coalesce(sum(requeued), 0) FROM counted`, p.id, count).Scan(&total)
	if err == nil && total == count && p.wants(lane.Pending) {
		// The very first counts as retried by hand. It waits for neither a Retry-After nor the next probe,
		// and its success ends both for the rest.
		q := p.deliveries()
		_, err = tx.Exec(ctx, `UPDATE sealpost.queue SET next_attempt_at = now(), urgent = true
			WHERE ctid = (SELECT ctid FROM sealpost.queue d WHERE `+q.Condition()+` ORDER BY seq LIMIT 1 FOR UPDATE)`, q.Planned()...)
	}
	return count, err
}
