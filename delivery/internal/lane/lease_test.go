package lane

import (
	"flag"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) {
	must(0, flag.Set("rapid.seed", "20260325")) // -rapid.seed on the command line overrides it
	must(0, flag.Set("rapid.nofailfile", "true"))
	os.Exit(pgtest.Main(m))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const addLanes = `
	WITH added AS (
		INSERT INTO sealpost.subscriptions (id, space_id, url, events, description, metadata, headers, format, ordered,
			max_in_flight, timeout_seconds, retry, old_secrets, status, health, created_at, updated_at, judged_since)
		SELECT id, 1, '', '{}', '', '{}', '{}', '', false, 1, 1, '{}', '[]', 'active', 'healthy', now(), now(), now()
		FROM generate_series(1, $1::int) id RETURNING id)
	INSERT INTO sealpost.lanes (subscription_id) SELECT id FROM added`

// believer is a job that took a lease, and may not know that it has lost it.
type believer struct {
	grant
	node    *leases
	wakes   int64
	fetched bool
}

// The model runs the real statements in any order. Work is a count per lane, which only a fetch
// under the valid lease takes away.
func TestNoWakeUpIsLostAndNoLaneHasTwoHolders(t *testing.T) {
	const lanes = 2
	d, ctx := pgtest.DB(t), t.Context()
	must(d.Exec(ctx, addLanes, lanes))
	nodes := []*leases{newLeases(d, slog.Default(), 1), newLeases(d, slog.Default(), 2)}
	loader := newLoader(d, slog.Default(), false)
	count := func(sql string, args ...any) int {
		return must(pgx.CollectOneRow(must(d.Query(ctx, sql, args...)), pgx.RowTo[int]))
	}

	rapid.Check(t, func(t *rapid.T) {
		must(d.Exec(ctx, `DELETE FROM sealpost.river_job; UPDATE sealpost.lanes SET lease = NULL, holder = NULL, job_id = NULL, wake_at = NULL`))
		work := map[int64]int{}
		faulted := map[int64]bool{} // a job or holder was lost or gave up, so the sweep may be needed
		var believers []*believer

		takeJob := func() (id int64, ok bool) {
			taken := must(pgx.CollectRows(must(d.Query(ctx, `UPDATE sealpost.river_job SET state = 'running'
				WHERE id = (SELECT min(id) FROM sealpost.river_job WHERE state = 'available') RETURNING (args->'id')::bigint`)), pgx.RowTo[int64]))
			if len(taken) == 0 {
				return 0, false
			}
			return taken[0], true
		}
		acquire := func(node *leases, id int64) {
			if g := must(node.acquire(id)); g.lease != 0 {
				believers = append(believers, &believer{grant: g, node: node})
			}
		}
		drop := func(b *believer) { believers = slices.DeleteFunc(believers, func(o *believer) bool { return o == b }) }
		fetch := func(b *believer) {
			got := must(loader.load(anyDue, load{id: b.id}))
			if got.lease != b.lease {
				drop(b)
				return
			}
			b.wakes, b.fetched, work[b.id] = got.counters.wakes, true, 0
		}
		letGo := func(b *believer, force bool) {
			if b.fetched && must(b.node.release(release{grant: b.grant, wakes: b.wakes, force: force})) {
				faulted[b.id] = force
				drop(b)
			}
		}
		passTime := func(id int64) {
			must(d.Exec(ctx, `UPDATE sealpost.lanes SET wake_at = wake_at - interval '1 minute' WHERE subscription_id = $1`, id))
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
				must(d.Exec(ctx, `SELECT sealpost.wake_lanes($1, false, 1)`, []int64{id}))
				work[id]++
			},
			"run a job": func(t *rapid.T) {
				if id, ok := takeJob(); ok {
					acquire(anyNode.Draw(t, "node"), id)
				}
			},
			"run a stray job": func(t *rapid.T) { acquire(anyNode.Draw(t, "node"), anyLane.Draw(t, "lane")) },
			"lose a job": func(*rapid.T) {
				if id, ok := takeJob(); ok {
					faulted[id] = true
				}
			},
			"fetch":   withBeliever(fetch),
			"release": withBeliever(func(b *believer) { letGo(b, false) }),
			"yield":   withBeliever(func(b *believer) { letGo(b, true) }),
			"die":     withBeliever(drop),
			"expire": func(t *rapid.T) {
				passTime(anyLane.Draw(t, "lane"))
			},
			"sweep": func(t *rapid.T) { must(anyNode.Draw(t, "node").sweep(ctx)) },
			"": func(t *rapid.T) {
				valid := map[int64]int{}
				for _, b := range believers {
					valid[b.id] += count(`SELECT count(*) FROM sealpost.lanes WHERE lease = $1`, b.lease)
				}
				for id := int64(1); id <= lanes; id++ {
					if valid[id] > 1 {
						t.Fatalf("lane %d has %d holders", id, valid[id])
					}
					if work[id] > 0 && count(`SELECT count(*) FROM sealpost.lanes WHERE subscription_id = $1 AND wake_at IS NOT NULL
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
		must(nodes[0].sweep(ctx))
		for id, ok := takeJob(); ok; id, ok = takeJob() {
			acquire(nodes[0], id)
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

func TestOfManyJobsAtOnceOneGetsTheLeaseAndOnlyItCanRenew(t *testing.T) {
	d, ctx := pgtest.DB(t), t.Context()
	must(d.Exec(ctx, addLanes, 1))
	nodes := []*leases{newLeases(d, slog.Default(), 1), newLeases(d, slog.Default(), 2)}
	grants := make([]grant, 40)
	var wg sync.WaitGroup
	for i := range grants {
		wg.Go(func() { grants[i] = must(nodes[i%2].acquire(1)) })
	}
	wg.Wait()
	if grants = slices.DeleteFunc(grants, func(g grant) bool { return g.lease == 0 }); len(grants) != 1 {
		t.Fatalf("%d jobs got the lease", len(grants))
	}

	first := grants[0]
	first.state.Failures = 7
	renewals := func() int { return len(must(nodes[0].renew(ctx, []grant{first}))) }
	must(nodes[1].sweep(ctx))
	before := renewals()
	must(d.Exec(ctx, `UPDATE sealpost.lanes SET wake_at = now()`))
	must(nodes[1].sweep(ctx))
	second := must(nodes[1].acquire(1))
	released := must(nodes[0].release(release{grant: first, force: true}))
	if got := fmt.Sprint(before, renewals(), released, second.state.Failures); got != "1 0 false 7" {
		t.Errorf("renewed before, renewed after, released, state handed on: %s", got)
	}
}

func TestWakeUpsAndSweepsPileUpNoJobs(t *testing.T) {
	d, ctx := pgtest.DB(t), t.Context()
	must(d.Exec(ctx, addLanes, 1))
	node := newLeases(d, slog.Default(), 1)
	g := must(node.acquire(1))
	g.state.LastDuration = time.Minute
	must(node.release(release{grant: g}))
	for range 5 {
		must(0, Changed(ctx, d, 1))
		must(d.Exec(ctx, `UPDATE sealpost.lanes SET wake_at = now()`))
		must(node.sweep(ctx))
	}
	queues := must(pgx.CollectRows(must(d.Query(ctx, `SELECT queue FROM sealpost.river_job`)), pgx.RowTo[string]))
	if !slices.Equal(queues, []string{SlowQueue}) {
		t.Errorf("jobs: %v", queues)
	}
}
