package lane

import (
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
)

// leaseSQL is how far ahead a held lane's wake_at is set. Once that has passed, the sweep ends the lease
// if its node has no row in sealpost.nodes, and otherwise the node looks after the lane itself.
const leaseSQL = `interval '15 seconds'`

// Leases are written in small batches, because a publish to one of these lanes waits while its row is locked.
const leaseBatch = 100

// leases saves and releases lanes. Together with the statements that wake and take them, it keeps two
// rules: a lane has one valid lease at most, and a lane with work has a holder, a job or a wake_at.
type leases struct {
	r *Runner
	// Each has a group for slow lanes at index 1.
	saves    [2]group.Group[*save]
	releases [2]group.Group[*release]
}

type save struct {
	*schedule.Save
	counters *schedule.Counters // nil unless it was done
}

type release struct {
	*schedule.Release
	done bool
}

func newLeases(r *Runner) *leases {
	l := &leases{r: r}
	for i := range 2 {
		l.saves[i].Limit, l.saves[i].Gentle, l.releases[i].Limit, l.releases[i].Gentle = leaseBatch, i == 1, leaseBatch, i == 1
		l.saves[i].Run, l.releases[i].Run = shared(r, l.saveAll, l.saved), shared(r, l.releaseAll, l.released)
	}
	return l
}

func slowIndex(s *schedule.State) int {
	if s.Slow() {
		return 1
	}
	return 0
}

// Save implements schedule.World.
func (l *leases) Save(s *schedule.Save) { l.saves[slowIndex(&s.State)].Add(&save{Save: s}) }

var saveLanes = db.IndexQuery{SQL: `
	UPDATE sealpost.lanes
	SET wake_at = now() + ` + leaseSQL + `,
		(state, slow) = (SELECT ($3::jsonb[])[i], ($4::boolean[])[i] FROM array_position($2::bigint[], lease) i)
	WHERE subscription_id = ANY ($1::bigint[]) AND lease = ANY ($2::bigint[])
	RETURNING array_position($2::bigint[], lease), wakes, version, pg_postmaster_start_time()`}

// scanCounters reads a row that has a number, and then a lane's counters.
func scanCounters(rows pgx.Rows) (number int64, c schedule.Counters, err error) {
	var server time.Time
	err = rows.Scan(&number, &c.Wakes, &c.Version, &server)
	c.Server = server.UnixMicro()
	return number, c, err
}

func (l *leases) saveAll(batch []*save) error {
	for _, one := range batch {
		one.counters = nil
	}
	return saveLanes.Run(l.r.ctx, l.r.cfg.DB, func(rows pgx.Rows) error {
		ordinal, c, err := scanCounters(rows)
		if err == nil {
			batch[ordinal-1].counters = &c
		}
		return err
	}, saveColumns(db.Column(batch, func(s *save) *schedule.Save { return s.Save }))...)
}

func saveColumns(batch []*schedule.Save) []any {
	return []any{
		db.Column(batch, func(s *schedule.Save) int64 { return s.Lane }),
		db.Column(batch, func(s *schedule.Save) int64 { return s.Lease }),
		db.Column(batch, func(s *schedule.Save) []byte { return encodeState(s.State) }),
		db.Column(batch, func(s *schedule.Save) bool { return s.State.Slow() }),
	}
}

func (l *leases) saved(batch []*save, err error) {
	if err != nil {
		l.r.laneFailed(batch[0].Lane, err)
	}
	l.r.tell(func(s *schedule.Scheduler, now time.Time) {
		for _, one := range batch {
			var c schedule.Counters
			if one.counters != nil {
				c = *one.counters
			}
			s.Saved(now, one.Save, resultOf(one.counters != nil, err), c)
		}
	})
}

func resultOf(done bool, err error) schedule.Result {
	switch {
	case err != nil:
		return schedule.Unknown
	case done:
		return schedule.Done
	}
	return schedule.Refused
}

// Release implements schedule.World.
func (l *leases) Release(r *schedule.Release) {
	l.releases[slowIndex(&r.State)].Add(&release{Release: r})
}

// heardAll is true if the holder of the i-th lease has heard of every wake-up.
const heardAll = `(wakes = ($5::bigint[])[i] AND ($9::timestamptz[])[i] = pg_postmaster_start_time())`

var releaseLanes = db.IndexQuery{SQL: `
	UPDATE sealpost.lanes
	SET lease = NULL, holder = NULL,
		(state, slow, wake_at, empty_at) = (
			SELECT ($3::jsonb[])[i], ($4::boolean[])[i],
				CASE WHEN ` + heardAll + ` THEN now() + ($6::interval[])[i] ELSE now() END,
				CASE WHEN ` + heardAll + ` AND ($8::boolean[])[i] THEN wakes END
			FROM array_position($2::bigint[], lease) i)
	WHERE subscription_id = ANY ($1::bigint[]) AND lease = ANY ($2::bigint[])
		AND (SELECT ` + heardAll + ` OR ($7::boolean[])[i] FROM array_position($2::bigint[], lease) i)
	RETURNING array_position($1::bigint[], subscription_id)`}

func (l *leases) releaseAll(batch []*release) error {
	for _, one := range batch {
		one.done = false
	}
	return releaseLanes.Run(l.r.ctx, l.r.cfg.DB, func(rows pgx.Rows) error {
		var ordinal int
		err := rows.Scan(&ordinal)
		if err == nil {
			batch[ordinal-1].done = true
		}
		return err
	}, append(saveColumns(db.Column(batch, func(r *release) *schedule.Save { return &r.Save })),
		db.Column(batch, func(r *release) int64 { return r.Wakes }),
		db.Column(batch, func(r *release) *time.Duration {
			if r.Next.IsZero() {
				return nil
			}
			return new(max(time.Until(r.Next), 0))
		}),
		db.Column(batch, func(r *release) bool { return r.Force }),
		db.Column(batch, func(r *release) bool { return r.Empty }),
		db.Column(batch, func(r *release) time.Time { return time.UnixMicro(r.Server) }))...)
}

func (l *leases) released(batch []*release, err error) {
	if err != nil {
		l.r.laneFailed(batch[0].Lane, err)
	}
	l.r.tell(func(s *schedule.Scheduler, now time.Time) {
		for _, one := range batch {
			s.Released(now, one.Release, resultOf(one.done, err))
		}
	})
}
