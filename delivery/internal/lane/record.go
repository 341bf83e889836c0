package lane

import (
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

const (
	// The recorder lets results gather for this long between statements, because a commit costs as much
	// as dozens of rows. A result that its lane waits for ends the wait.
	gatherFor = 25 * time.Millisecond
	// rewriteAfter is its pause during an outage of the database.
	rewriteAfter = 300 * time.Millisecond
	// lockPatience is how long all results wait for the row of one, before that one is set aside.
	lockPatience = 50 * time.Millisecond
	// An attempt above this weight is not logged with the ordinary ones.
	bulkyWeight = 16
)

// logged is what logging an attempt has found out.
type logged struct {
	// lease and version are those of the lane's row.
	lease, version int64
}

// recorder logs the attempts of all lanes on this node, many in one statement.
type recorder struct {
	r       *Runner
	results group.Group[*work]
	// timeouts logs the slow failures. They come in bursts, which must not delay the other results.
	timeouts group.Group[*work]
	// bulky logs large batches and bodies, which take a while.
	bulky group.Group[*work]
	// blocked logs those whose deliveries are locked, as by a cancellation, however long that takes.
	blocked group.Group[*work]
	flush   chan struct{}
}

func newRecorder(r *Runner) *recorder {
	rec := &recorder{r: r, flush: make(chan struct{}, 1)}
	rec.blocked.Limit = gentleBatch
	rec.blocked.Run = shared(r, func(batch []*work) error { return rec.writeThroughOutage(batch, 0) }, rec.recorded)
	record := shared(r, rec.writeUnlessLocked, rec.recordedUnlessLocked)
	rec.timeouts.Limit, rec.timeouts.Gentle, rec.timeouts.Run = gentleBatch, true, record
	rec.bulky.Limit, rec.bulky.Run = 1000, record
	for _, g := range []*group.Group[*work]{&rec.results, &rec.timeouts, &rec.bulky, &rec.blocked} {
		g.Weight = (*work).weight
	}
	rec.results.Limit, rec.results.Run = 1000, func(batch []*work) {
		start, weight := time.Now(), 0
		for _, w := range batch {
			weight += w.weight()
		}
		if record(batch); weight < rec.results.Limit {
			select {
			case <-rec.flush:
			case <-time.After(gatherFor - time.Since(start)):
			}
		}
	}
	return rec
}

// weight returns how many ordinary rows take as long to write as the attempt's.
func (w *work) weight() (rows int) {
	for i := range w.entries {
		rows += 1 + len(w.entries[i].sent)/4096
	}
	return rows
}

func entriesOf(batch []*work) []*entry {
	entries := make([]*entry, 0, len(batch))
	for _, w := range batch {
		for i := range w.entries {
			entries = append(entries, &w.entries[i])
		}
	}
	return entries
}

// Record implements schedule.World.
func (rec *recorder) Record(a *schedule.Attempt) {
	if a.Duration >= schedule.SlowAnswer && a.Status != Succeeded {
		rec.timeouts.Add(workOf(a))
		return
	}
	if workOf(a).weight() > bulkyWeight {
		rec.bulky.Add(workOf(a))
		return
	}
	if rec.results.Add(workOf(a)); a.Hurry {
		select {
		case rec.flush <- struct{}{}:
		default:
		}
	}
}

// writeThroughOutage logs a batch, and keeps trying while the database is away: the requests have been
// made, and must not be made again only for that. Writing twice is harmless.
func (rec *recorder) writeThroughOutage(batch []*work, patience time.Duration) error {
	for {
		err := rec.write(batch, patience)
		if err == nil || db.State(err) == db.LockNotAvailable || !isTransient(err) || !clock.Sleep(rec.r.ctx, rewriteAfter) {
			return err
		}
	}
}

var freeRows = db.IndexQuery{LockTimeout: lockPatience, SQL: `
	SELECT ordinal FROM unnest($1::bigint[], $2::uuid[], $3::bigint[]) WITH ORDINALITY r (space, event, lane, ordinal), LATERAL (
		SELECT FROM sealpost.queue WHERE space_id = space AND event_id = r.event AND subscription_id = lane FOR UPDATE SKIP LOCKED) free`}

// writeUnlessLocked logs the results whose rows nobody has locked for long, and marks the others as blocked.
func (rec *recorder) writeUnlessLocked(batch []*work) error {
	err := rec.writeThroughOutage(batch, lockPatience)
	if db.State(err) != db.LockNotAvailable {
		return err
	}
	entries, free := entriesOf(batch), map[*work]int{}
	ordinals, _ := freeRows.IDs(rec.r.ctx, rec.r.cfg.DB, // if this fails, all stay blocked
		db.Column(entries, func(e *entry) int64 { return e.work.target.Space.ID }),
		db.Column(entries, func(e *entry) ids.Long { return e.ID }),
		db.Column(entries, func(e *entry) int64 { return e.work.Lane }))
	for _, n := range ordinals {
		free[entries[n-1].work]++
	}
	unlocked := slices.DeleteFunc(slices.Clone(batch), func(w *work) bool { return free[w] < len(w.entries) })
	written := rec.writeThroughOutage(unlocked, lockPatience) == nil
	for _, w := range batch {
		w.blocked = !written || free[w] < len(w.entries)
	}
	return nil
}

func (rec *recorder) recordedUnlessLocked(batch []*work, err error) {
	rec.recorded(slices.DeleteFunc(batch, func(w *work) (blocked bool) {
		if blocked = w.blocked; blocked {
			rec.blocked.Add(w)
		}
		return blocked
	}), err)
}

func (rec *recorder) recorded(batch []*work, err error) {
	if err != nil {
		rec.r.laneFailed(batch[0].Lane, fmt.Errorf("log an attempt, whose delivery stays pending: %w", err))
	}
	rec.r.tell(func(s *schedule.Scheduler, now time.Time) {
		for _, w := range batch {
			if err != nil {
				w.logged.lease = 0
			}
			w.memory.release()
			s.Recorded(now, w.Attempt, w.logged.lease, w.logged.version)
		}
	})
}
