package lane

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/testkit"
)

// believer is a node that took a lease, and may not know that it has lost it.
type believer struct {
	statements
	schedule.Save
	wakes   int64
	fetched bool
}

// wake is a publish's part for one lane.
func (s statements) wake(lane int64) *Wake {
	var args db.Args
	w := s.NewWake()
	sql := `WITH one AS (SELECT) ` + w.SQL(&args, args.Add([]int64{lane})+`::bigint[]`) + ` TABLE woken`
	testkit.Must(0, db.IndexQuery{SQL: sql}.Run(s.t.Context(), s.cfg.DB, func(rows pgx.Rows) error { return rows.Scan(w.Columns()...) }, args...))
	return w
}

// The model runs the real statements in any order. Work is a count per lane, which only a fetch
// under the valid lease takes away.
func TestNoWakeUpIsLostAndNoLaneHasTwoHolders(t *testing.T) {
	const lanes = 2
	d, ctx := withLanes(t, lanes), t.Context()
	nodes := []statements{newStatements(t, d, 1), newStatements(t, d, 2)}
	sql := nodes[0]

	rapid.Check(t, func(t *rapid.T) {
		sql.exec(`DELETE FROM sealpost.river_job; UPDATE sealpost.lanes SET lease = NULL, holder = NULL, job_id = NULL, wake_at = NULL`)
		work := map[int64]int{}
		faulted := map[int64]bool{} // a job or holder was lost or gave up, so the sweep may be needed
		var believers []*believer
		var server int64

		takeJob := func() (id int64, ok bool) {
			id = int64(sql.count(`WITH taken AS (
				UPDATE sealpost.river_job SET state = 'running' WHERE id = (SELECT min(id) FROM sealpost.river_job WHERE state = 'available')
				RETURNING (args->'id')::bigint AS id) SELECT coalesce(min(id), 0) FROM taken`))
			return id, id != 0
		}
		believe := func(node statements, id, lease int64) {
			if lease != 0 && !slices.ContainsFunc(believers, func(b *believer) bool { return b.Lease == lease && b.statements == node }) {
				believers = append(believers, &believer{statements: node, Save: schedule.Save{Lane: id, Lease: lease}})
			}
		}
		take := func(node statements, id int64) {
			believe(node, id, node.fetch(schedule.Fetch{Lane: id, Take: true}).Lease)
		}
		drop := func(b *believer) { believers = slices.DeleteFunc(believers, func(o *believer) bool { return o == b }) }
		fetch := func(b *believer) {
			if got := b.fetch(schedule.Fetch{Lane: b.Lane}); got.Lease != b.Lease {
				drop(b)
			} else {
				b.wakes, b.fetched, work[b.Lane], server = got.Wakes, true, 0, got.Server
			}
		}
		letGo := func(b *believer, force bool) {
			if b.fetched && b.release(schedule.Release{Save: b.Save, Wakes: b.wakes, Server: server, Force: force, Empty: true}) {
				faulted[b.Lane] = force
				drop(b)
			}
		}
		passTime := func(id int64) {
			sql.exec(`UPDATE sealpost.lanes SET wake_at = wake_at - interval '1 minute' WHERE subscription_id = $1`, id)
		}
		anyLane, anyNode := rapid.Int64Range(1, lanes), rapid.SampledFrom(nodes)
		withBeliever := func(act func(*believer)) func(*rapid.T) {
			return func(t *rapid.T) {
				if len(believers) == 0 {
					t.Skip()
				}
				act(believers[rapid.IntRange(0, len(believers)-1).Draw(t, "believer")])
			}
		}

		t.Repeat(map[string]func(*rapid.T){
			"publish": func(t *rapid.T) {
				id := anyLane.Draw(t, "lane")
				sql.exec(`SELECT sealpost.wake_lanes($1, false, 0)`, []int64{id})
				work[id]++
			},
			"publish and take": func(t *rapid.T) {
				id, node := anyLane.Draw(t, "lane"), anyNode.Draw(t, "node")
				if w := node.wake(id); w.lanes != nil {
					if believe(node, id, w.leases[0]); w.states[0] != nil && work[id] > 0 {
						t.Fatalf("lane %d has work, and passes for empty", id)
					}
				}
				work[id]++
			},
			"run a job": func(t *rapid.T) {
				if id, ok := takeJob(); ok {
					take(anyNode.Draw(t, "node"), id)
				}
			},
			"run a stray job": func(t *rapid.T) { take(anyNode.Draw(t, "node"), anyLane.Draw(t, "lane")) },
			"lose a job": func(*rapid.T) {
				if id, ok := takeJob(); ok {
					faulted[id] = true
				}
			},
			"fetch":   withBeliever(fetch),
			"release": withBeliever(func(b *believer) { letGo(b, false) }),
			"yield":   withBeliever(func(b *believer) { letGo(b, true) }),
			"die":     withBeliever(drop),
			"hand on": func(t *rapid.T) { handOn(ctx, d, anyNode.Draw(t, "node").node.Load()) },
			"expire":  func(t *rapid.T) { passTime(anyLane.Draw(t, "lane")) },
			"sweep":   func(t *rapid.T) { anyNode.Draw(t, "node").sweep() },
			"": func(t *rapid.T) {
				valid := map[int64]int{}
				for _, b := range believers {
					valid[b.Lane] += sql.count(`SELECT count(*) FROM sealpost.lanes WHERE lease = $1`, b.Lease)
				}
				for id := int64(1); id <= lanes; id++ {
					if valid[id] > 1 {
						t.Fatalf("lane %d has %d holders", id, valid[id])
					}
					if work[id] > 0 && sql.count(`SELECT count(*) FROM sealpost.lanes WHERE subscription_id = $1 AND wake_at IS NOT NULL
						AND ($2 OR lease IS NOT NULL OR job_id IN (SELECT id FROM sealpost.river_job WHERE state = 'available'))`, id, faulted[id]) == 0 {
						t.Fatalf("lane %d has work, and no holder or job", id)
					}
				}
			},
		})

		// Whatever happened, time, one sweep and the jobs then queued get all the work done.
		believers = nil
		for id := range work {
			passTime(id)
		}
		nodes[0].sweep()
		for id, ok := takeJob(); ok; id, ok = takeJob() {
			take(nodes[0], id)
		}
		for _, b := range slices.Clone(believers) {
			fetch(b)
		}
		for id, left := range work {
			if left > 0 {
				t.Fatalf("lane %d was left with work", id)
			}
		}
	})
}

func TestOfManyNodesAtOnceOneGetsTheLeaseAndOnlyItCanRenew(t *testing.T) {
	d := withLanes(t, 1)
	leases := make([]int64, 40)
	var wg sync.WaitGroup
	for i := range leases {
		wg.Go(func() {
			if node := newStatements(t, d, int64(i+1)); i%2 == 0 {
				leases[i] = node.fetch(schedule.Fetch{Lane: 1, Take: true}).Lease
			} else if w := node.wake(1); w.lanes != nil {
				leases[i] = w.leases[0]
			}
		})
	}
	wg.Wait()
	if leases = slices.DeleteFunc(leases, func(lease int64) bool { return lease == 0 }); len(leases) != 1 {
		t.Fatalf("%d nodes got the lease", len(leases))
	}

	node, first := newStatements(t, d, 99), schedule.Save{Lane: 1, Lease: leases[0], State: schedule.State{Failures: 7}}
	node.sweep()
	before := node.save(first)
	node.exec(`UPDATE sealpost.lanes SET wake_at = now()`)
	node.sweep()
	node.fetch(schedule.Fetch{Lane: 1, Take: true})
	got := fmt.Sprint(before, node.save(first), node.release(schedule.Release{Save: first, Force: true}),
		node.count(`SELECT (state->'failures')::int FROM sealpost.lanes WHERE holder = 99 AND state ? 'started_at'`))
	testkit.Equal(t, "renewed before, renewed after, released, state handed on", got, "true false false 7")
}

func TestTheLeaseOfANodeWithARowOutlastsItsTimeAndAStepOfTheClock(t *testing.T) {
	d := withLanes(t, 1)
	holder, other := newStatements(t, d, 1), newStatements(t, d, 2)
	holder.exec(`INSERT INTO sealpost.nodes (id) VALUES (1)`)
	holder.wake(1)
	held := func() int { return holder.count(`SELECT count(*) FROM sealpost.lanes WHERE holder = 1`) }
	const sweepOfFormat1 = `SELECT sealpost.enqueue_lanes('{1}')`

	holder.exec(`UPDATE sealpost.lanes SET wake_at = now() - interval '1 hour'`)
	holder.exec(sweepOfFormat1)
	testkit.Equal(t, "held after a sweep of format 1", held(), 1)
	holder.exec(`UPDATE sealpost.nodes SET seen_at = now() - interval '1 hour'`)
	testkit.Equal(t, "overdue for the other node and for the holder", fmt.Sprint(other.sweep(), holder.sweep()), "[] [1]")
	testkit.Equal(t, "held after the step", held(), 1)
	holder.exec(sweepOfFormat1)
	testkit.Equal(t, "held once only nodes of format 1 are left", held(), 0)
}

func TestWakeUpsAndSweepsPileUpNoJobs(t *testing.T) {
	d, ctx := withLanes(t, 1), t.Context()
	node := newStatements(t, d, 1)
	got := node.fetch(schedule.Fetch{Lane: 1, Take: true})
	node.release(schedule.Release{Save: schedule.Save{Lane: 1, Lease: got.Lease, State: schedule.State{LastDuration: time.Minute}}, Server: got.Server})
	for range 5 {
		testkit.Must(0, Changed(ctx, d, 1))
		node.exec(`UPDATE sealpost.lanes SET wake_at = now()`)
		node.sweep()
	}
	queues := testkit.Must(pgx.CollectRows(testkit.Must(d.Query(ctx, `SELECT queue FROM sealpost.river_job`)), pgx.RowTo[string]))
	if !slices.Equal(queues, []string{SlowQueue}) {
		t.Errorf("jobs: %v", queues)
	}
}

func TestALockedLaneKeepsNoOtherWithADeadNode(t *testing.T) {
	d := withLanes(t, 50)
	s := newStatements(t, d, 1)
	s.exec(`UPDATE sealpost.lanes SET holder = 7, lease = subscription_id, wake_at = now() + interval '1 hour'; INSERT INTO sealpost.nodes (id) VALUES (7)`)
	testkit.Equal(t, "lanes taken from a node with a row", handOn(t.Context(), d, 7), 0)
	s.exec(`DELETE FROM sealpost.nodes`)
	testkit.Must(0, d.Tx(t.Context(), func(tx pgx.Tx) error {
		testkit.Must(tx.Exec(t.Context(), `UPDATE sealpost.lanes SET state = state WHERE subscription_id = 25`))
		handOn(t.Context(), d, 7)
		return nil
	}))
	testkit.Equal(t, "lanes still held", s.count(`SELECT count(*) FROM sealpost.lanes WHERE holder = 7`), 1)
}

func TestALaneIsNotReleasedOnTheWordOfAnotherServer(t *testing.T) {
	s := newStatements(t, withLanes(t, 1), 1)
	got := s.fetch(schedule.Fetch{Lane: 1, Take: true})
	release := schedule.Release{Save: schedule.Save{Lane: 1, Lease: got.Lease}, Wakes: got.Wakes, Server: got.Server - 1, Empty: true}
	testkit.Equal(t, "released", s.release(release), false)
	release.Force = true
	testkit.Equal(t, "released by force", s.release(release), true)
	testkit.Equal(t, "lanes that are due", s.count(`SELECT count(*) FROM sealpost.lanes WHERE wake_at <= now() AND empty_at IS NULL`), 1)
}
