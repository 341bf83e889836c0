//go:build compat

package compat_test

import (
	"bufio"
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// The steps share one database and run in order: the first ones change nothing, and no worker runs
// until they are done.
func TestStoredDataOpensWhole(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *build) {
		s, oldNode := store(t, old)
		readings := s.readAll(t, oldNode.URL)
		oldNode.Stop(t)
		tables := readTables(t, s.admin)
		current.run(t, s.database, "migrate")
		t.Run("the migration keeps every stored value", func(t *testing.T) { report(t, lostRows(t, s.admin, tables)) })

		node := current.serve(t, s.database, "--role=api", "--no-migrate").URL
		acme := s.acme.At(node)
		t.Run("every route shows what it showed", func(t *testing.T) { report(t, readAgain(t, node, readings)) })
		t.Run("an unused portal link opens", func(t *testing.T) {
			if got := openLink(t, node, s.unusedLink).Want(t, 200, "GET", "/v1/me", nil).Text("tenant"); got != "acme" {
				t.Errorf("its session is for the tenant %q", got)
			}
		})

		current.serve(t, s.database, "--role=worker")
		t.Run("the backlog is delivered in order", func(t *testing.T) { s.checkBacklog(t, acme) })
		t.Run("a feed cursor resumes", func(t *testing.T) { s.checkCursor(t, acme) })
		t.Run("idempotency keys hold", func(t *testing.T) { s.checkIdempotency(t, acme) })
		t.Run("receivers get what they got", func(t *testing.T) {
			for _, name := range []string{"plain", "raw", "sealed", "failed"} {
				report(t, s.hooks[name].resend(t, "the "+name+" subscription", acme))
			}
		})
		t.Run("filters and schemas apply", func(t *testing.T) { s.checkRules(t, acme) })
	})
}

func (s *stored) checkBacklog(t *testing.T, acme testkit.API) {
	wait := func(name string) {
		testkit.Eventually(t, "the backlog that was "+name, func() bool { return s.hooks[name].has(s.backlog) })
	}
	// This one needs no call: the new worker finds the release's jobs and its outbox.
	wait("without a worker")
	paused, retrying := s.hooks["paused"], s.hooks["waiting for a retry"]
	if paused.Count() != 0 || retrying.Count() != 1 {
		t.Errorf("the upgrade ended a wait: %d requests while paused, %d before the retry was due", paused.Count(), retrying.Count()-1)
	}
	succeed(t, acme, "PATCH", paused.path, object{"status": "active"})
	report(t, retrying.resend(t, "the retry", acme))
	for _, name := range backlogHooks {
		wait(name)
		report(t, s.hooks[name].inOrder("the backlog that was "+name, s.backlog))
	}
}

// The release gave out the cursor just before the backlog was published.
func (s *stored) checkCursor(t *testing.T, acme testkit.API) {
	var want, fed, streamed []string
	for _, e := range s.backlog {
		want = append(want, e.id)
	}
	for _, item := range items(acme.Want(t, 200, "GET", "/v1/events/feed?cursor="+s.feedCursor, nil)) {
		id, _ := item["id"].(string)
		fed = append(fed, id)
	}

	request, err := http.NewRequest("GET", acme.URL+streamRoute, nil)
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+acme.Key)
	request.Header.Set("Last-Event-ID", s.feedCursor)
	stream, err := (&http.Client{Timeout: testkit.Patience}).Do(request)
	check(t, err)
	defer stream.Body.Close()
	for lines := bufio.NewScanner(stream.Body); len(streamed) < len(want) && lines.Scan(); {
		if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
			streamed = append(streamed, testkit.Reply{Body: []byte(data)}.Text("id"))
		}
	}
	if !slices.Equal(fed, want) || !slices.Equal(streamed, want) {
		t.Errorf("after the cursor come %v, but the feed has %v and the stream %v", want, fed, streamed)
	}
}

func (s *stored) checkIdempotency(t *testing.T, acme testkit.API) {
	again := acme.Want(t, 202, "POST", "/v1/events", repeatedEvent)
	if again.Text("id") != s.repeatedID || again.Header.Get("Idempotent-Replayed") != "true" {
		t.Errorf("a repeat of %s got %s", s.repeatedID, again.Body)
	}
	if event := acme.Want(t, 200, "GET", "/v1/events/"+s.repeatedID, nil); !bytes.Contains(event.Body, []byte(awkwardData)) {
		t.Errorf("the event's data is not the publisher's bytes: %s", event.Body)
	}
	acme.Want(t, 409, "POST", "/v1/events", object{"event": "note", "data": 1, "idempotency_key": "paid-1"})
	batch := acme.With("Idempotency-Key", "batch").Want(t, 202, "POST", "/v1/events/batch", repeatedBatch)
	if got := batch.Header.Get("Idempotent-Replayed-Events"); got != "0-1" {
		t.Errorf("a repeated batch of two has the repeats %q", got)
	}
	if id := query[string](t, s.app, repeatedSQL)[0]; id != s.repeatedSQLID {
		t.Errorf("a repeat of %s in SQL got %s", s.repeatedSQLID, id)
	}
}

func (s *stored) checkRules(t *testing.T, acme testkit.API) {
	acme.Want(t, 400, "POST", "/v1/events", object{"event": "invoice.paid", "data": object{"amount": "much"}})
	for _, c := range []struct {
		account            string
		amount, deliveries int
	}{{"north", 1000, 1}, {"north", 999, 0}, {"south", 1000, 0}} {
		id := acme.Want(t, 202, "POST", "/v1/events", object{
			"event": "invoice.paid", "account": c.account, "data": object{"amount": c.amount, "a": []int{1}},
		}).Text("id")
		var log testkit.Reply
		testkit.Eventually(t, "the filtered delivery to finish", func() bool {
			log = acme.Want(t, 200, "GET", s.hooks["sealed"].path+"/deliveries?event_id="+id, nil)
			return log.Text("data.0.status") != "pending"
		})
		if log.Len("data") != c.deliveries || c.deliveries == 1 && log.Text("data.0.status") != "succeeded" {
			t.Errorf("%d for %s should be delivered %d times: %s", c.amount, c.account, c.deliveries, log.Body)
		}
	}
}
