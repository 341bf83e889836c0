package client_test

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// behind puts a proxy before the node. It passes on the requests for which answer returns false.
func (s shell) behind(answer func(http.ResponseWriter, *http.Request) bool) shell {
	node := testkit.Must(url.Parse(s.api.URL))
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(node) }}
	return s.with("SEALPOST_URL=" + testkit.NewReceiver(s, func(w http.ResponseWriter, r *http.Request) {
		if !answer(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}).URL)
}

// publishNeedle publishes an event with the tag t and the account eu, and returns its id.
func (s shell) publishNeedle() string {
	return s.api.Want(s, 202, "POST", "/v1/events", `{"event":"a","data":1,"tags":["t"],"account":"eu"}`).Text("id")
}

// buryNeedles publishes more events with that tag alone than one page of a search for both reads.
// A search for text would not do, because its budget is one of time.
func (s shell) buryNeedles() {
	s.piping(strings.Repeat(`{"event":"a","data":1,"tags":["t"]}`, 3500)).run("publish")
	if first := s.api.Want(s, 200, "GET", "/v1/events?tag=t&account=eu&limit=250", nil); first.Len("data") > 0 || first.Text("next_cursor") == "" {
		s.Fatal("one page reads all of the events, so this test needs more of them")
	}
}

func TestTagsComeFromFlagsAndFilesAndChooseSubscriptions(t *testing.T) {
	s := newShell(t)
	hook := s.run("webhooks", "create", testkit.NewReceiver(t, nil).URL, "--events", "*", "--tags", "eu,us", "--json").has("tags.1", "us").Text("id")
	id := s.run("publish", "--event", "a", "--data", "1", "--tag", `a\,b`, "--tag", "eu,\u202ex", "--json").Text("id")
	s.run("events", "show", id, "--json").has("tags.0", "a,b", "tags.2", "\u202ex")
	s.run("events", "show", id).says(`a\,b, eu, \u202ex`)

	// The events differ only in their tags, so each is new although the other was published from a file.
	for _, tag := range []string{"us", "asia"} {
		file := s.file(`{"event":"a","data":1,"tags":[" ` + tag + `"]}`)
		s.run("publish", "--file", file).says("Published 1 event.")
		s.run("publish", "--file", file).says("1 had been published before")
		s.run("events", "list", "--json").has("data.0.tags.0", tag)
		s.exits(2, "publish", "--file", file, "--tags", "x").says("--tags")
	}
	s.run("deliveries", "list", "--json").has("data.1.event_id", id, "data.2", nil)

	s.run("webhooks", "update", hook, "--tags", "asia").says("asia")
	s.exits(2, "webhooks", "update", hook, "--tags", "").says("--reset tags")
	s.exits(2, "publish", "--event", "a", "--data", "1", "--tags", " ")
	s.run("webhooks", "update", hook, "--reset", "tags", "--json").has("tags", nil)
}

func TestEachFilterWorksOnListsTailsAndExports(t *testing.T) {
	s := newShell(t)
	s.api.Subscribe(t, testkit.NewReceiver(t, nil).URL, nil)
	start := s.run("events", "feed", "--json").Text("next_cursor")
	other := s.api.Publish(t, "a", `"order 99"`)
	wanted := s.run("publish", "--event", "a", "--data", `"Order 1234"`, "--tag", "t", "--account", "eu", "--idempotency-key", "k", "--json").Text("id")
	check := func(what, filter, printed string) {
		if !strings.Contains(printed, wanted) || strings.Contains(printed, other) {
			t.Errorf("%s %s printed\n%s", what, filter, printed)
		}
	}
	tail := func(filter string, args ...string) {
		p := s.start(append(args, filter, "--json")...)
		p.WaitFor(t, p.Stdout, wanted)
		p.Stop(t)
		check(args[0]+" tail", filter, p.Stdout.String())
	}
	for i, filter := range []string{"--tag=t", "--account=eu", "--idempotency-key=k", "--search=order 1234"} {
		for _, command := range []string{"events list", "deliveries list", "deliveries export"} {
			check(command, filter, string(s.run(append(strings.Fields(command), filter, "--json")...).Body))
		}
		if tail(filter, "deliveries", "tail"); i < 2 {
			tail(filter, "events", "tail", "--cursor", start)
		}
	}
}

func TestASearchGoesOnThroughEmptyPagesAndFromWhereItStopped(t *testing.T) {
	s := newShell(t)
	id := s.publishNeedle()
	s.buryNeedles()
	s.run("events", "list", "--tag=t", "--account=eu", "--json").has("data.0.id", id, "next_cursor", nil)

	held := make(chan struct{}, 1)
	search := s.behind(func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.Query().Has("cursor") {
			held <- struct{}{}
			testkit.Hang(w, r)
		}
		return r.URL.Query().Has("cursor")
	}).start("events", "list", "--tag=t", "--account=eu", "--json")
	testkit.Receive(t, "the second page", held)
	search.Signal(t, os.Interrupt)
	testkit.Equal(t, "the exit code", search.Wait(t), 130)
	cursor := testkit.Reply{Body: []byte(search.Stdout.String())}.Text("next_cursor")
	if cursor == "" || !strings.Contains(search.Log.String(), "--cursor "+cursor) {
		t.Fatalf("the search printed\n%s%s", search.Stdout, search.Log)
	}
	s.run("events", "list", "--tag=t", "--account=eu", "--cursor", cursor).says(id)
}

func TestTailFollowsASearchWhosePagesAreEmpty(t *testing.T) {
	s := newShell(t)
	s.api.Subscribe(t, testkit.NewReceiver(t, nil).URL, testkit.Object{"status": "paused"})
	s.buryNeedles()
	tail := s.start("deliveries", "tail", "--tag=t", "--account=eu", "--interval", "20ms", "--json")
	tail.WaitFor(t, tail.Log, "Following")
	tail.WaitFor(t, tail.Stdout, s.publishNeedle())
	s.buryNeedles()
	tail.WaitFor(t, tail.Stdout, s.publishNeedle())
	tail.Stop(t)
	testkit.Equal(t, "rows", strings.Count(tail.Stdout.String(), "\n"), 2)
}
