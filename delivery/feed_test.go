package delivery

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/outbox"
)

func TestAReaderThatReconnectsSeesEachEventOnceUnderConcurrentPublishers(t *testing.T) {
	r := newRig(t)
	nodes := []*rig{r, r.peer()}
	// Some commits stall after their events have their ids and numbers.
	r.exec(`CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.03); RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER stall AFTER INSERT ON sealpost.events INITIALLY DEFERRED
		FOR EACH ROW WHEN (NEW.name = 'slow') EXECUTE FUNCTION stall()`)

	const publishers, each = 32, 20
	var published sync.Map
	var wg sync.WaitGroup
	defer wg.Wait()
	for p := range publishers {
		random := rand.New(rand.NewPCG(5, uint64(p)))
		publish := func(name string) string {
			return must(nodes[p%2].Publish(r.ctx, r.space, Draft{Event: name, Data: []byte(`1`)})).ID
		}
		if p%4 == 0 {
			app := r.app()
			publish = func(name string) string {
				tx := must(app.Begin(r.ctx))
				id := must(outbox.Publish(r.ctx, tx, outbox.Event{Tenant: "acme", Name: name, Data: []byte(`1`)}))
				must(tx.Exec(r.ctx, `SELECT pg_sleep($1)`, random.Float64()/10))
				return must(id, tx.Commit(r.ctx))
			}
		}
		wg.Go(func() {
			for range each {
				published.Store(publish(map[bool]string{true: "slow", false: "fast"}[random.IntN(20) == 0]), true)
			}
		})
	}

	random := rand.New(rand.NewPCG(5, 99))
	seen := map[string]int{}
	cursor := ""
	hangUp := errors.New("hang up")
	testkit.Eventually(t, "every event in the feed", func() bool {
		node := nodes[random.IntN(2)]
		got := must(node.Feed(r.ctx, r.space, page.Request{Limit: 1 + random.IntN(20), Cursor: cursor}))
		for _, e := range got.Data {
			seen[e.ID]++
		}
		if cursor = *got.NextCursor; len(seen) == publishers*each {
			return true
		}
		ctx, cancel := context.WithTimeout(r.ctx, testkit.Patience)
		defer cancel()
		err := node.Follow(ctx, r.space, cursor, func(e Event, after string) error {
			seen[e.ID]++
			if cursor = after; random.IntN(10) == 0 || len(seen) == publishers*each {
				return hangUp
			}
			return nil
		})
		equal(t, "the end of Follow", err, hangUp)
		return len(seen) == publishers*each
	})
	wg.Wait()
	published.Range(func(id, _ any) bool {
		equal(t, fmt.Sprint("times seen: ", id), seen[id.(string)], 1)
		return true
	})
}

func TestTheFeedLeavesOutPingsAndRefusesForeignCursors(t *testing.T) {
	r := newRig(t, noWorker)
	_, sub := r.receiver(nil, "")
	start := must(r.FeedEnd(r.ctx, r.space))
	must(r.Ping(r.ctx, r.space, sub.ID))
	id := r.publish("a", `1`)

	got := must(r.Feed(r.ctx, r.space, page.Request{Cursor: start}))
	equal(t, "feed", fmt.Sprint(len(got.Data), got.Data[0].ID), fmt.Sprint(1, id))
	end := must(r.Feed(r.ctx, r.space, page.Request{Cursor: *got.NextCursor}))
	equal(t, "the end", fmt.Sprint(end.Data != nil, len(end.Data), *end.NextCursor), fmt.Sprint(true, 0, *got.NextCursor))
	equal(t, "list", len(must(r.Events(r.ctx, r.space, EventFilter{}, page.Request{})).Data), 1)

	for _, cursor := range []string{"x", id, must(r.FeedEnd(r.ctx, r.tenant("globex").space)), feedCursor(r.space.ID, 99)} {
		_, err := r.Feed(r.ctx, r.space, page.Request{Cursor: cursor})
		r.refused(err, fault.InvalidRequest, "cursor")
	}
}

func TestPagesOfLargeEventsAreCutShortAndMissNone(t *testing.T) {
	r := newRig(t, noWorker)
	for range 6 {
		r.publish("a", `"`+strings.Repeat("x", 1<<20-2)+`"`)
	}
	for name, read := range map[string]func(page.Request) (page.Page[Event], error){
		"feed": func(p page.Request) (page.Page[Event], error) { return r.Feed(r.ctx, r.space, p) },
		"list": func(p page.Request) (page.Page[Event], error) { return r.Events(r.ctx, r.space, EventFilter{}, p) },
	} {
		first := must(read(page.Request{}))
		second := must(read(page.Request{Cursor: *first.NextCursor}))
		equal(t, name, fmt.Sprint(len(first.Data), len(second.Data), len(second.Data[1].Data)), "4 2 1048576")
	}
}

func FuzzFeedCursor(f *testing.F) {
	f.Add(feedCursor(7, 12345))
	f.Add(feedCursor(7, -1))
	f.Add("AAAAAAAAAAcAAAAAAAAwOQ==")
	f.Fuzz(func(t *testing.T, cursor string) {
		if seq, err := parseFeedCursor(7, cursor); err == nil && (seq < 0 || feedCursor(7, seq) != cursor) {
			t.Errorf("%q was read as %d", cursor, seq)
		}
	})
}
