package lane

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
)

// pulse is what a node knows of its own heartbeat. Runner.mu guards it.
type pulse struct {
	schedule.Pulse
	// witness is the server's process for the connection that listens, or 0.
	witness  uint32
	hasPeers bool
	// relisten ends the listening on the channel of a former number.
	relisten context.CancelFunc
}

// trusted reports whether the node's leases are certain to be its own.
func (r *Runner) trusted(now time.Time) bool {
	until := r.trustedUntil.Load()
	return until != nil && now.Before(*until)
}

// updatePulse changes the pulse, and lets the scheduler know.
func (r *Runner) updatePulse(change func(now time.Time)) {
	r.tell(func(s *schedule.Scheduler, now time.Time) {
		change(now)
		until := r.pulse.TrustedUntil()
		r.trustedUntil.Store(&until)
		s.Trust(now, until, r.pulse.hasPeers)
	})
}

// join gives this node a new number and a row. A node that was taken for dead does not use its number
// again, because the node that removed it may still be ending the leases that bear it.
func (r *Runner) join(ctx context.Context) error {
	node, asked := 1+rand.Int64N(math.MaxInt64), time.Now()
	if _, err := r.cfg.DB.Exec(ctx, `INSERT INTO sealpost.nodes (id) VALUES ($1)`, node); err != nil {
		return fmt.Errorf("enter this node among the workers: %w", err)
	}
	r.updatePulse(func(now time.Time) {
		r.node.Store(node)
		r.scheduler.Disown(now)
		if r.pulse.Beat(asked); r.pulse.relisten != nil {
			r.pulse.relisten()
		}
	})
	return nil
}

// beatSQL counts up on this node's row and reads all rows; this node's own is there only if it was
// updated. It names the witness only if this server has such a process, which it does not behind a
// pooler, or just after a failover.
var beatSQL = db.IndexQuery{SQL: `
	WITH own AS (
		UPDATE sealpost.nodes
		SET beats = $2, seen_at = now(), server_started = pg_postmaster_start_time(),
			witness = (SELECT pid FROM pg_stat_get_activity($3::int))
		WHERE id = $1 AND beats < $2 RETURNING id)
	SELECT id, 0::bigint, false FROM own
	UNION ALL
	SELECT id, beats, witness IS NOT NULL AND server_started = pg_postmaster_start_time()
		AND NOT EXISTS (SELECT FROM pg_stat_get_activity(witness))
	FROM sealpost.nodes WHERE id > 0 AND id <> $1`}

// keepBeating shows that this node is alive, and takes over from the nodes that are not.
func (r *Runner) keepBeating() {
	var watch schedule.Watch
	ticker := time.NewTicker(schedule.BeatEvery)
	defer ticker.Stop()
	for beats := int64(1); ; beats++ {
		if peers, err := r.beat(beats); err == nil { // the sweep reports an outage
			for _, dead := range watch.Dead(time.Now(), peers) {
				r.background.Go(func() { r.takeOver(dead) })
			}
		}
		select {
		case <-r.ctx.Done():
			return
		case <-ticker.C:
		case <-r.beatNow:
		}
	}
}

func (r *Runner) beat(beats int64) (peers []schedule.Peer, err error) {
	r.mu.Lock()
	node, witness, asked := r.node.Load(), r.pulse.witness, time.Now()
	r.mu.Unlock()
	if err := beatSQL.Run(r.ctx, r.cfg.DB, func(rows pgx.Rows) error {
		var p schedule.Peer
		err := rows.Scan(&p.Node, &p.Beats, &p.WitnessGone)
		peers = append(peers, p)
		return err
	}, node, beats, int32(witness)); err != nil {
		return nil, err
	}
	own := slices.IndexFunc(peers, func(p schedule.Peer) bool { return p.Node == node })
	if own < 0 {
		r.cfg.Logger.Warn("the other nodes took this one for dead, and have its lanes; it goes on as a new one")
		return peers, r.join(r.ctx)
	}
	peers = slices.Delete(peers, own, own+1)
	r.updatePulse(func(time.Time) {
		r.pulse.Beat(asked)
		r.pulse.hasPeers = len(peers) > 0
	})
	return peers, nil
}

// takeOver removes a dead node, unless it has stirred or another node was quicker, and hands its lanes on.
func (r *Runner) takeOver(dead schedule.Peer) {
	tag, err := r.cfg.DB.Exec(r.ctx, `DELETE FROM sealpost.nodes WHERE id = $1 AND beats = $2`, dead.Node, dead.Beats)
	if err != nil || tag.RowsAffected() > 0 { // it may have been removed although the answer was lost
		if lanes := handOn(r.ctx, r.cfg.DB, dead.Node); lanes > 0 {
			r.cfg.Logger.Info("a node has stopped answering; its lanes go to the others", "lanes", lanes)
		}
	}
}

// leave removes this node's row. If that fails, the others find the node dead in a few seconds.
func (r *Runner) leave(ctx context.Context) {
	node := r.node.Load()
	if _, err := r.cfg.DB.Exec(ctx, `DELETE FROM sealpost.nodes WHERE id = $1`, node); err == nil {
		handOn(ctx, r.cfg.DB, node)
	}
}

const endLeasesSQL = `
	SELECT sealpost.enqueue_lanes(ARRAY(
		SELECT subscription_id FROM sealpost.lanes WHERE subscription_id = ANY ($1::bigint[]) AND holder = $2 FOR NO KEY UPDATE`

var (
	// A held lane always has a wake_at, and that index leaves out the many that are idle.
	lanesOfNode = db.IndexQuery{SQL: `
		SELECT subscription_id FROM sealpost.lanes
		WHERE wake_at IS NOT NULL AND holder = $1 AND NOT EXISTS (SELECT FROM sealpost.nodes WHERE id = $1) ORDER BY slow`}
	endFreeLeases = db.IndexQuery{SQL: endLeasesSQL + ` SKIP LOCKED))`}
	// The row of a busy lane is nearly always locked by a publish.
	endLockedLease = db.IndexQuery{LockTimeout: 250 * time.Millisecond, SQL: endLeasesSQL + `))`}
)

// handOn gives a job to each lane of a node that has no row any more, healthy lanes first, and returns
// how many there were. Whatever it misses in a few rounds, the sweep finds when the lease runs out.
func handOn(ctx context.Context, d *db.DB, node int64) (count int) {
	const rounds = 6
	for round := range rounds {
		lanes, err := lanesOfNode.IDs(ctx, d, node)
		if count = max(count, len(lanes)); err == nil && len(lanes) == 0 {
			break
		}
		statement, size := endFreeLeases, leaseBatch
		if round%2 == 1 { // one by one, so that a row that stays locked keeps no other back
			statement, size = endLockedLease, 1
		}
		for part := range slices.Chunk(lanes, size) {
			if err = statement.Run(ctx, d, nil, part, node); err != nil && db.State(err) != db.LockNotAvailable {
				break
			}
		}
		if err != nil && !clock.Sleep(ctx, rewriteAfter) {
			break
		}
	}
	return count
}

// ForgetNodes lets the next sweep end every lease. No node that sends may be alive.
func ForgetNodes(ctx context.Context, q db.Querier) error {
	_, err := q.Exec(ctx, `WITH gone AS (DELETE FROM sealpost.nodes) UPDATE sealpost.lanes SET wake_at = now() WHERE lease IS NOT NULL`)
	return err
}
