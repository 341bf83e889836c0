package lane

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
)

const (
	// channelPrefix and a node's number name its channel, also in sealpost.wake_lanes.
	channelPrefix = "sealpost.node_"
	// A node that cannot listen reads the counters of its lanes this often instead, and those of slow
	// and hanging receivers only in every pollAllEvery-th round.
	pollEvery, pollAllEvery = 50 * time.Millisecond, 20
)

// keepListening passes other nodes' wake-ups on to the scheduler.
func (r *Runner) keepListening() {
	if !r.cfg.DB.CanListen() {
		for round := 1; clock.Sleep(r.ctx, pollEvery); round++ {
			r.poll(round%pollAllEvery == 0)
		}
	}
	for r.ctx.Err() == nil {
		ctx, cancel := context.WithCancel(r.ctx)
		r.mu.Lock()
		node := r.node.Load()
		r.pulse.relisten = cancel
		r.mu.Unlock()
		r.cfg.DB.Listen(ctx, channelPrefix+strconv.FormatInt(node, 10), listener{r})
	}
}

// listener is a db.Listener. Its connection is also the node's witness.
type listener struct{ *Runner }

func (l listener) Connected(process uint32) {
	l.updatePulse(func(time.Time) { l.pulse.witness = process })
	select {
	case l.beatNow <- struct{}{}: // so that the others know of the witness
	default:
	}
	l.poll(true)
}

func (l listener) Lost() {
	l.updatePulse(func(now time.Time) {
		l.pulse.witness = 0
		l.pulse.WitnessLost(now)
	})
}

// Notified takes a lane's id, followed by "!" if its subscription must be read again.
func (l listener) Notified(payload string) {
	number, changed := strings.CutSuffix(payload, "!")
	if id, err := strconv.ParseInt(number, 10, 64); err == nil {
		l.tell(func(s *schedule.Scheduler, now time.Time) { s.Woken(now, id, changed) })
	}
}

var readCounters = db.IndexQuery{SQL: `
	SELECT subscription_id, wakes, version, pg_postmaster_start_time() FROM sealpost.lanes WHERE subscription_id = ANY ($1::bigint[])`}

// poll reads the counters of the lanes that this node holds, so that those that have missed a wake-up
// learn of it. Its errors are ignored, because saving or releasing a lane compares the same counters.
func (r *Runner) poll(all bool) {
	var lanes []int64
	if r.tell(func(s *schedule.Scheduler, now time.Time) { lanes = s.Lanes(now, all) }); lanes == nil {
		return
	}
	counters := make(map[int64]schedule.Counters, len(lanes))
	_ = readCounters.Run(r.ctx, r.cfg.DB, func(rows pgx.Rows) error {
		id, c, err := scanCounters(rows)
		counters[id] = c
		return err
	}, lanes)
	r.tell(func(s *schedule.Scheduler, now time.Time) {
		for id, c := range counters {
			s.Heard(now, id, c)
		}
	})
}
