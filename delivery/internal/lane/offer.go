package lane

import (
	"time"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// Wake is the part of a publish's statement that wakes its lanes. On a node that sends, it also takes
// those that no node holds, and afterwards hands their deliveries over in memory. So an attempt can
// start at the commit.
type Wake struct {
	runner *Runner
	node   int64 // 0 if the statement takes no lanes
	asked  time.Time

	lanes, leases, wakes, versions []int64
	states                         [][]byte
	server                         time.Time
}

// NewWake begins a statement's Wake.
func (r *Runner) NewWake() *Wake {
	w := &Wake{runner: r, asked: time.Now()}
	if r.trusted(w.asked) && !r.isStopping() && !r.leavesLanes(w.asked) {
		w.node = r.node.Load()
	}
	return w
}

// SQL returns the end of a WITH list. Its last query is named woken, and has one row for Columns. Lanes
// is an expression for the array of the lanes to wake. The statement must be a db.IndexQuery: the index
// scan locks their rows in id order, so that publishes cannot deadlock.
func (w *Wake) SQL(args *db.Args, lanes string) string {
	if w.node == 0 {
		return `, woken AS (SELECT sealpost.wake_lanes(` + lanes + `, false, 0))`
	}
	node := args.Add(w.node) + `::bigint`
	return `, touched AS (
			UPDATE sealpost.lanes
			SET wakes = wakes + 1, job_id = NULL, holder = coalesce(holder, ` + node + `),
				lease = coalesce(lease, nextval('sealpost.leases')),
				wake_at = CASE WHEN lease IS NULL THEN now() + ` + leaseSQL + ` ELSE wake_at END
			WHERE subscription_id = ANY (` + lanes + `)
			RETURNING subscription_id, holder, lease, wakes, version, CASE WHEN empty_at = wakes - 1 THEN state::text END AS state,
				CASE WHEN holder <> ` + node + ` THEN pg_notify('` + channelPrefix + `' || holder, subscription_id::text) END),
		woken AS (
			SELECT array_agg(subscription_id) AS ids, array_agg(lease) AS leases, array_agg(wakes) AS wakes,
				array_agg(version) AS versions, array_agg(state) AS states, pg_postmaster_start_time()
			FROM touched WHERE holder = ` + node + `)`
}

// Columns returns where to scan the columns of SQL.
func (w *Wake) Columns() []any {
	if w.node == 0 {
		return []any{nil}
	}
	return []any{&w.lanes, &w.leases, &w.wakes, &w.versions, &w.states, &w.server}
}

// Event is an event that a publish has stored.
type Event struct {
	outgoing.Event
	Seq                     int64
	TraceParent, TraceState string
	// Data is copied, if it is kept.
	Data []byte
}

// Offer hands the deliveries to the lanes that this node holds. Call it after the commit. Each must
// call queued for every event that has pending deliveries, in publish order, with the ids of their lanes.
func (w *Wake) Offer(each func(queued func(e Event, lanes []int64))) {
	if len(w.lanes) == 0 {
		return
	}
	offers := make([]schedule.Offer, len(w.lanes))
	byLane := make(map[int64]*schedule.Offer, len(w.lanes))
	for i, id := range w.lanes {
		offers[i] = schedule.Offer{
			Lane: id, Lease: w.leases[i], Asked: w.asked,
			Counters: schedule.Counters{Wakes: w.wakes[i], Version: w.versions[i], Server: w.server.UnixMicro()},
		}
		if w.states[i] != nil {
			if state, err := decodeState(w.states[i]); err == nil { // otherwise the lane's fetch reports the error
				offers[i].State = &state
			}
		}
		byLane[id] = &offers[i]
	}
	now := clock.Now()
	each(func(e Event, lanes []int64) {
		var d schedule.Delivery
		for _, id := range lanes {
			if o := byLane[id]; o != nil {
				if d.Payload == nil {
					d = e.item().delivery(e.Seq, now)
				}
				o.Deliveries = append(o.Deliveries, d)
			}
		}
	})
	w.runner.tell(func(s *schedule.Scheduler, now time.Time) {
		if w.node != w.runner.node.Load() { // these leases are a dead node's, and will run out
			return
		}
		for _, o := range offers {
			s.Offered(now, o)
		}
	})
}

func (e Event) item() *item {
	it := &item{Event: e.Event, traceParent: e.TraceParent, traceState: e.TraceState, size: len(e.Data)}
	if it.size <= inlineProven {
		it.keep(e.Data)
	}
	return it
}
