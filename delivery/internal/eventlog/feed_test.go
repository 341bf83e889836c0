package eventlog_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/outbox"
)

func TestAReaderThatReconnectsSeesEachEventOnceUnderConcurrentPublishers(t *testing.T) {
	r := rig.New(t)
	nodes := []*rig.Rig{r, r.Peer()}
	// Some commits stall after their events have their ids and numbers.
	r.Exec(`CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.03); RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER stall AFTER INSERT ON sealpost.events INITIALLY DEFERRED
		FOR EACH ROW WHEN (NEW.name = 'slow') EXECUTE FUNCTION stall()`)

	const publishers, each = 32, 20
	var published sync.Map
	var wg sync.WaitGroup
	defer wg.Wait()
	for p := range publishers {
		random := rand.New(rand.NewPCG(5, uint64(p)))
		publish := func(name string) string {
			return testkit.Must(nodes[p%2].Publish(r.Ctx, r.Space, delivery.Draft{Event: name, Data: []byte(`1`)})).ID
		}
		if p%4 == 0 {
			app := r.App()
			publish = func(name string) string {
				tx := testkit.Must(app.Begin(r.Ctx))
				id := testkit.Must(outbox.Publish(r.Ctx, tx, outbox.Event{Tenant: "acme", Name: name, Data: []byte(`1`)}))
				testkit.Must(tx.Exec(r.Ctx, `SELECT pg_sleep($1)`, random.Float64()/10))
				return testkit.Must(id, tx.Commit(r.Ctx))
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
		got := testkit.Must(node.Feed(r.Ctx, r.Space, page.Request{Limit: 1 + random.IntN(20), Cursor: cursor}))
		for _, e := range got.Data {
			seen[e.ID]++
		}
		if cursor = *got.NextCursor; len(seen) == publishers*each {
			return true
		}
		ctx, cancel := context.WithTimeout(r.Ctx, testkit.Patience)
		defer cancel()
		err := node.Follow(ctx, r.Space, cursor, func(e delivery.Event, after string) error {
			seen[e.ID]++
			if cursor = after; random.IntN(10) == 0 || len(seen) == publishers*each {
				return hangUp
			}
			return nil
		})
		testkit.Equal(t, "the end of Follow", err, hangUp)
		return len(seen) == publishers*each
	})
	wg.Wait()
	published.Range(func(id, _ any) bool {
		testkit.Equal(t, fmt.Sprint("times seen: ", id), seen[id.(string)], 1)
		return true
	})
}

func TestTheFeedLeavesOutPingsAndRefusesForeignCursors(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, "")
	start := testkit.Must(r.FeedEnd(r.Ctx, r.Space))
	testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID))
	id := r.PublishJSON("a", `1`)

	got := testkit.Must(r.Feed(r.Ctx, r.Space, page.Request{Cursor: start}))
	testkit.Equal(t, "feed", fmt.Sprint(len(got.Data), got.Data[0].ID), fmt.Sprint(1, id))
	end := testkit.Must(r.Feed(r.Ctx, r.Space, page.Request{Cursor: *got.NextCursor}))
	testkit.Equal(t, "the end", fmt.Sprint(end.Data != nil, len(end.Data), *end.NextCursor), fmt.Sprint(true, 0, *got.NextCursor))
	testkit.Equal(t, "list", len(testkit.Must(r.Events(r.Ctx, r.Space, delivery.EventFilter{}, page.Request{})).Data), 1)

	for _, cursor := range []string{"x", id, testkit.Must(r.FeedEnd(r.Ctx, r.Tenant("globex").Space)), eventlog.FeedCursor(r.Space.ID, 99)} {
		_, err := r.Feed(r.Ctx, r.Space, page.Request{Cursor: cursor})
		r.Refused(err, fault.InvalidRequest, "cursor")
	}
}

func TestPagesOfLargeEventsAreCutShortAndMissNone(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	for range 6 {
		r.PublishJSON("a", `"`+strings.Repeat("x", 1<<20-2)+`"`)
	}
	for name, read := range map[string]func(page.Request) (page.Page[delivery.Event], error){
		"feed": func(p page.Request) (page.Page[delivery.Event], error) { return r.Feed(r.Ctx, r.Space, p) },
		"list": func(p page.Request) (page.Page[delivery.Event], error) {
			return r.Events(r.Ctx, r.Space, delivery.EventFilter{}, p)
		},
	} {
		first := testkit.Must(read(page.Request{}))
		second := testkit.Must(read(page.Request{Cursor: *first.NextCursor}))
		testkit.Equal(t, name, fmt.Sprint(len(first.Data), len(second.Data), len(second.Data[1].Data)), "4 2 1048576")
	}
}

func FuzzFeedCursor(f *testing.F) {
	f.Add(eventlog.FeedCursor(7, 12345))
	f.Add(eventlog.FeedCursor(7, -1))
	f.Add("AAAAAAAAAAcAAAAAAAAwOQ==")
	f.Fuzz(func(t *testing.T, cursor string) {
		if seq, err := eventlog.ParseFeedCursor(7, cursor); err == nil && (seq < 0 || eventlog.FeedCursor(7, seq) != cursor) {
			t.Errorf("%q was read as %d", cursor, seq)
		}
	})
}
