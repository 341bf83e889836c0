package client_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/sdk"
)

// stored returns the data of the tenant's events, in order.
func (s shell) stored() (data []string) {
	c, _ := sdk.New(sdk.Config{URL: s.api.URL, APIKey: s.api.Key})
	for page, err := range c.Feed(s.Context(), "") {
		if err != nil {
			s.Fatal(err)
		}
		for _, event := range page.Data {
			data = append(data, string(event.Data))
		}
	}
	return data
}

func (s shell) hasStored(want ...string) {
	s.Helper()
	if got := s.stored(); !slices.Equal(got, want) {
		s.Errorf("stored %d events, want %d: %.20q", len(got), len(want), got[:min(len(got), 20)])
	}
}

func lines(data ...string) string {
	var text strings.Builder
	for _, value := range data {
		fmt.Fprintf(&text, `{"event":"a","data":%s}`+"\n", value)
	}
	return text.String()
}

func TestFixingABadLineSendsNothingTwice(t *testing.T) {
	s := newShell(t)
	const odd = `{"z":1, "a":1.10,"z":"<&>"}`
	s.run("event-types", "put", "a", "--schema", `{"not":{"const":"refused"}}`)
	s.exits(1, "publish", "-f", s.file(lines(odd, odd, `{"open":`, "4"))).says("line 3: ", "Published 2 events")
	s.exits(1, "publish", "-f", s.file(lines(odd, odd, "3", "4", `"refused"`, "6"))).says("line 5: data", "Published 2 events; 2 had been")
	fixed := s.file(lines("0", odd, odd, "3", "4", odd, "6"))
	s.with("SEALPOST_API_KEY=").run("publish", "-f", fixed, "--dry-run").says("Read 7 events")
	s.run("publish", "-f", fixed, "--json").has("events", 7, "published", 3, "already_published", 4)
	s.hasStored(odd, odd, "3", "4", "0", odd, "6")

	relaid := strings.ReplaceAll(lines("0", odd, odd, "7", "3"), ", ", ",\r\n")
	s.run("publish", "-f", s.file(relaid), "--json").has("published", 1, "already_published", 4).says("Skipped 4 events (lines 1-4, 7)")
	s.run("publish", "-f", fixed, "--run", "again", "--json").has("published", 7)
	s.piping(`{"event":"a","data":1,"idempotency_key":"k"} {"event":"a","data":2,"idempotency_key":"k"}`).
		exits(1, "publish").says("line 1 (event 2): idempotency_key")
}

func TestAnInterruptedFileGoesOnWhereItStopped(t *testing.T) {
	s := newShell(t)
	data := make([]string, 2500)
	for i := range data {
		data[i] = strconv.Itoa(i % 1200)
	}
	file := s.file(lines(data...))
	target, _ := url.Parse(s.api.URL)
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}
	for signal, code := range map[syscall.Signal]int{syscall.SIGINT: 130, syscall.SIGKILL: -1} {
		var batches atomic.Int32
		stored := make(chan struct{})
		front := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
			if batches.Add(1) == 1 {
				proxy.ServeHTTP(w, r)
				return
			}
			proxy.ServeHTTP(httptest.NewRecorder(), r)
			close(stored)
			testkit.Hang(w, r)
		})
		p := s.start("publish", "--file", file, "--url", front.URL)
		testkit.Receive(t, "a batch whose answer is lost", stored)
		if p.Signal(t, signal); p.Wait(t) != code {
			t.Errorf("exit code %d after %s", p.Wait(t), signal)
		}
	}
	s.run("publish", "--file", file).says("events so far")
	s.hasStored(data...)
}

func TestAFileFitsTheServersLimits(t *testing.T) {
	s := newShell(t, func(cfg *server.Config) {
		cfg.Delivery.MaxBatchEvents, cfg.Delivery.MaxDataBytes, cfg.Limits.Batch = 3, 500, 2000
	})
	data := strings.Split("1 2 3 4 5 6 7 8", " ")
	for _, size := range []int{600, 6000} {
		s.exits(1, "publish", "-f", s.file(lines(data...)+lines(`"`+strings.Repeat("x", size)+`"`, "10"))).says("line 9: ", "larger than")
	}
	s.hasStored(data...)
}

func TestAPipeIsPublishedAsItFlows(t *testing.T) {
	s := newShell(t)
	cmd := testnode.Command(t, s.env, "publish")
	pipe, _ := cmd.StdinPipe()
	p := testnode.Spawn(t, cmd)
	io.WriteString(pipe, lines("1"))
	testkit.Eventually(t, "the event", func() bool { return len(s.stored()) == 1 })
	p.WaitFor(t, p.Log, "If this is interrupted, --run ")
	if p.Signal(t, syscall.SIGINT); p.Wait(t) != 130 {
		t.Errorf("exit code %d", p.Wait(t))
	}
}

func TestOneEventTakesItsDataFromAnywhere(t *testing.T) {
	s := newShell(t)
	first := s.run("publish", "--event", "a", "--data", `"<é>"`, "--idempotency-key", "k")
	s.run("publish", "--event", "a", "--data", `"<é>"`, "--idempotency-key", "k").says(string(first.Body), "not sent again")
	s.piping("[1,\n 2]\n").run("publish", "--event", "a", "--data", "-")
	s.run("publish", "--event", "a", "--data", "@"+s.file("\xff\xfe7\x00\r\x00\n\x00"))
	s.piping(zipped("8")).run("publish", "--event", "a", "--data", "-", "--id", "x")
	s.run("publish", "--event", "a", "--data", "8", "--id", "x").says("not sent again")
	s.hasStored(`"<é>"`, "[1,\n 2]", "7", "8")
}

func zipped(text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	io.WriteString(w, text)
	w.Close()
	return out.String()
}

func TestThePipedSameInputIsSentEachTime(t *testing.T) {
	s := newShell(t)
	s.piping(lines("1")).run("publish").says("Published 1 event.")
	s.piping(lines("1")).run("publish", "--file", "/dev/stdin")
	s.piping(zipped(lines("1")) + zipped(lines("2"))).run("publish")
	cut := zipped(lines("3"))
	s.piping(cut[:len(cut)-4]).exits(1, "publish").says("gzip data is corrupt or cut short")
	s.hasStored("1", "1", "1", "2", "3")
}

func TestAPipeIsResumedByTheNameOfItsRun(t *testing.T) {
	s := newShell(t)
	failed := s.piping(lines("1", "1", "tru")).exits(1, "publish").says("To go on")
	run := regexp.MustCompile(`--run (\w+)`).FindStringSubmatch(failed.stderr)[1]
	s.piping(lines("1", "1", "true")).run("publish", "--run", run, "--json").
		has("published", 1, "already_published", 2, "run", run).says("Skipped 2 events (lines 1-2)")
	s.hasStored("1", "1", "true")
}

func TestEventsThatDifferOnlyInIDOrTimeAreAllSent(t *testing.T) {
	s := newShell(t)
	for _, field := range []string{
		`"id":1`, `"id":2`, `"id":"a"`, `"id":{"$oid":"a"}`, `"created_at":"2026-03-25"`, `"created_at":"2026-03-26"`,
		`"id":"evt_01jq6z0000000000000000000a"`, `"id":"evt_01jq6z0000000000000000000b"`, `"idempotency_key":" "`,
	} {
		file := s.file(`{"event":"a","data":1,` + field + `}`)
		s.run("publish", "-f", file, "--json").has("published", 1)
		s.run("publish", "-f", file, "--json").has("published", 0).says("Skipped 1 event (line 1)")
	}
	s.piping(`{"event":"a","data":1,"id":1} {"event":"a","data":2,"id":1}`).run("publish", "--json").has("published", 1).says("with that id")
}

func TestAPipesLostAnswerDoublesNothing(t *testing.T) {
	s := newShell(t)
	target, _ := url.Parse(s.api.URL)
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}
	var requests atomic.Int32
	front := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1)%2 == 1 {
			proxy.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		proxy.ServeHTTP(w, r)
	})
	s.piping(lines("1", "1")).run("publish", "--url", front.URL, "--json").has("published", 2, "already_published", 0)
	s.piping(`{"event":"a","data":2,"id":1}`).run("publish", "--url", front.URL)
	s.run("publish", "--url", front.URL, "--json", "--event", "a", "--data", "3").has("repeated", nil)
	s.hasStored("1", "1", "2", "3")
}

func TestASecondFileOrEventIsNotDroppedSilently(t *testing.T) {
	s := newShell(t)
	s.exits(2, "publish", "-f", s.file(lines("1")), "-f", s.file(lines("2"))).says("--file is given twice")
	s.exits(2, "publish", "--event", "a", "--data", "1", "--data", "2").says("--data is given twice")
	s.hasStored()
}
