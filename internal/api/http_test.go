package api_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestTheRoutersOwnErrorsHaveTheEnvelope(t *testing.T) {
	n := start(t)
	for _, caller := range []testkit.API{n.acme, n.acme.WithKey("")} {
		wantError(t, caller.Do(t, "GET", "/v1/nothing", nil), 404, "NOT_FOUND", "")
		wantError(t, caller.Do(t, "GET", "/console", nil), 404, "NOT_FOUND", "")
		for _, method := range []string{"PUT", "BREW"} {
			reply := caller.Do(t, method, "/v1/webhooks", nil)
			if wantError(t, reply, 405, "METHOD_NOT_ALLOWED", ""); reply.Header.Get("Allow") != "GET, POST" {
				t.Errorf("Allow is %q", reply.Header.Get("Allow"))
			}
		}
	}
	wantError(t, n.acme.WithKey("").Do(t, "GET", "/v1/me?api_key="+n.acme.Key, nil), 401, "UNAUTHORIZED", "")
}

func TestPlainHTTPIsRefusedButForTheHealthChecks(t *testing.T) {
	n := start(t, func(cfg *api.Config) {
		cfg.Console = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.URL.Path) })
	})
	forwarded := n.acme.With("X-Forwarded-For", "203.0.113.9").With("X-Forwarded-Proto", "https")
	for _, path := range []string{"/v1/me", "/openapi.json", "/console/keys"} {
		wantError(t, forwarded.Do(t, "GET", path, nil), 400, "HTTPS_REQUIRED", "")
	}
	forwarded.Want(t, 200, "GET", "/healthz", nil)
	forwarded.Want(t, 200, "HEAD", "/readyz", nil)
	if got := n.acme.Want(t, 200, "GET", "/console/keys", nil).Body; string(got) != "/console/keys" {
		t.Errorf("the console saw %s", got)
	}
	n.handler.Shutdown()
	wantError(t, forwarded.Do(t, "GET", "/readyz", nil), 503, "UNAVAILABLE", "")
	n.acme.Want(t, 200, "GET", "/v1/me", nil)
}

func TestCORSIsForNamedOriginsOnly(t *testing.T) {
	for name, origins := range map[string][]string{"off": {""}, "on": {"https://app.test/"}} {
		t.Run(name, func(t *testing.T) {
			n := start(t, func(cfg *api.Config) { cfg.CORSOrigins = origins })
			for _, origin := range []string{"https://app.test", "https://evil.test"} {
				page := n.acme.WithKey("").With("Origin", origin)
				preflight := page.With("Access-Control-Request-Method", "PATCH").With("Access-Control-Request-Headers", "content-encoding,x-api-key").
					Do(t, "OPTIONS", "/v1/webhooks/wh_1", nil).Header
				refusal := page.Want(t, 401, "GET", "/v1/me", nil).Header
				want := name == "on" && origin == "https://app.test"
				if (preflight.Get("Access-Control-Allow-Origin") == origin) != want || preflight.Get("Access-Control-Allow-Credentials") != "" ||
					strings.Contains(refusal.Get("Access-Control-Expose-Headers"), "Retry-After") != want {
					t.Errorf("%s: got %v and %v", origin, preflight, refusal)
				}
			}
		})
	}
}

func TestEveryReplyToALimitedKeyShowsItsLimit(t *testing.T) {
	n := start(t)
	limited, _ := keyFor(t, n.root, "acme", object{"rate_limit_per_minute": 1000})
	for _, path := range []string{"/v1/me", "/v1/keys", "/v1/nothing", "/v1/webhooks?x=1", "/v1/webhooks/wh_1"} {
		header := limited.Do(t, "GET", path, nil).Header
		if header.Get("X-RateLimit-Limit") != "1000" || header.Get("X-RateLimit-Remaining") == "" || header.Get("X-RateLimit-Reset") == "" {
			t.Errorf("%s: %v", path, header)
		}
	}
	if header := n.acme.Do(t, "GET", "/v1/me", nil).Header; header.Get("X-RateLimit-Limit") != "" {
		t.Errorf("a key without a limit got %v", header)
	}
}

func TestPublishingIsNotAChange(t *testing.T) {
	n := start(t)
	caller, _ := keyFor(t, n.root, "acme", object{"scopes": []string{"events:write"}, "mutation_limit_per_minute": 1})
	var refused testkit.Reply
	for range 3 { // the minute may turn once
		if reply := caller.Do(t, "DELETE", "/v1/events/"+caller.Publish(t, "a", "1"), nil); reply.Status != 204 {
			refused = reply
		}
	}
	if wantError(t, refused, 429, "RATE_LIMITED", ""); refused.Header.Get("Retry-After") != fmt.Sprint(refused.Int("error.retry_after")) {
		t.Errorf("Retry-After is %q in %s", refused.Header.Get("Retry-After"), refused.Body)
	}
}

func TestForwardAuthenticationGetsHeaders(t *testing.T) {
	n := start(t)
	caller, _ := keyFor(t, n.root, "acme", object{"scopes": []string{"tasks:write"}, "environment": "test", "accounts": []string{"*", "a,b\n"}})
	wantError(t, caller.Do(t, "GET", "/v1/me?require=tasks:read", nil), 403, "INSUFFICIENT_SCOPE", "")
	header := caller.Want(t, 200, "GET", "/v1/me?require=tasks:read&environment=test", nil).Header
	if got := header.Get("X-Tenant") + " " + header.Get("X-Environment") + " " + header.Get("X-Accounts"); got != "acme test %2A,a%2Cb%0A" {
		t.Errorf("the headers are %s", got)
	}
	if got := n.acme.Want(t, 403, "GET", "/v1/me?require=tasks:read", nil).Text("error.required_scope"); got != "tasks:read" {
		t.Errorf("required_scope is %q", got)
	}
}

func TestTheHistoryHasEachRequestButTheOperatorsPublishes(t *testing.T) {
	n := start(t)
	check(t, n.access.Flush(t.Context()))
	before := n.acme.Want(t, 200, "GET", "/v1/logs", nil).Len("data")
	n.root.With("X-Tenant", "acme").Publish(t, "a", "1")
	n.acme.Publish(t, "a", "1")
	last := n.acme.Want(t, 404, "GET", "/v1/keys/"+n.acme.Key+"?", nil)
	var log testkit.Reply
	testkit.Eventually(t, "the last request", func() bool {
		check(t, n.access.Flush(t.Context()))
		log = n.root.With("X-Tenant", "acme").Want(t, 200, "GET", "/v1/logs", nil)
		return bytes.Contains(log.Body, []byte(last.Header.Get("X-Request-ID")))
	})
	text := string(log.Body)
	if before != 1 || strings.Count(text, `"path":"/v1/events","status":202`) != 1 || strings.Contains(text, n.acme.Key) ||
		!strings.Contains(text, `"key_prefix":"`+n.acme.Key[:16]+`","user":null,"method":"GET","path":"/v1/keys/ak_live_REDACTED","status":404`) {
		t.Errorf("the history had %d lines and is now %s", before, text)
	}
}

func TestAFetchedSubscriptionCanBeSentBack(t *testing.T) {
	n := start(t)
	receiver := testkit.NewReceiver(t, nil)
	path := "/v1/webhooks/" + n.acme.Subscribe(t, strings.Replace(receiver.URL, "//", "//user:pass@", 1),
		object{"headers": object{"X-Token": "kept"}}).Text("id")
	fetched := n.acme.Want(t, 200, "GET", path, nil)
	if again := n.acme.Want(t, 200, "PATCH", path, fetched.Body); !bytes.Equal(again.Body, fetched.Body) {
		t.Errorf("%s became %s", fetched.Body, again.Body)
	}
	n.acme.Publish(t, "a", "1")
	if got := receiver.Wait(t, 1)[0].Header; got.Get("X-Token") != "kept" || got.Get("Authorization") != "Basic dXNlcjpwYXNz" {
		t.Errorf("the receiver got %v", got)
	}
}

func TestTheSessionCookieReadsButChangesOnlyWithItsToken(t *testing.T) {
	n := start(t)
	w, r := httptest.NewRecorder(), httptest.NewRequest("POST", "/console/enter", nil)
	check(t, n.access.SignInWithLink(w, r, path.Base(n.acme.Want(t, 201, "POST", "/v1/portal-links", nil).Text("url"))))
	cookie, _, _ := strings.Cut(w.Header().Get("Set-Cookie"), ";")
	r = httptest.NewRequest("GET", "/console", nil)
	r.Header.Set("Cookie", cookie)
	session, err := n.access.AdmitSession(r)
	check(t, err)

	browser, url := n.acme.WithKey("").With("Cookie", cookie).With("Authorization", "Bearer not-ours"), testkit.NewReceiver(t, nil).URL
	wantError(t, browser.Do(t, "POST", "/v1/webhooks", object{"url": url, "events": []string{"*"}}), 403, "INSUFFICIENT_SCOPE", "")
	browser.With(access.CSRFHeader, session.CSRFToken()).Subscribe(t, url, nil)
	if got := browser.Want(t, 200, "GET", "/v1/webhooks", nil).Len("data"); got != 1 {
		t.Errorf("%d subscriptions", got)
	}
}

// upload is a publish whose body the test sends piece by piece.
type upload struct {
	net.Conn
	replies *bufio.Reader
}

func beginUpload(t *testing.T, caller testkit.API, headers, start string) upload {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(caller.URL, "http://"))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	_, err = fmt.Fprintf(conn, "POST /v1/events HTTP/1.1\r\nHost: h\r\nX-API-Key: %s\r\n%s\r\n\r\n%s", caller.Key, headers, start)
	check(t, err)
	return upload{conn, bufio.NewReader(conn)}
}

func (u upload) want(t *testing.T, status int) {
	t.Helper()
	resp, err := http.ReadResponse(u.replies, nil)
	check(t, err)
	if _ = resp.Body.Close(); resp.StatusCode != status {
		t.Fatalf("got %d, want %d", resp.StatusCode, status)
	}
}

func TestAnOversizedBodyIsRefusedBeforeItEnds(t *testing.T) {
	n := start(t)
	beginUpload(t, n.acme, "Content-Length: 50000000", "").want(t, 413)
	beginUpload(t, n.acme, "Content-Length: 1500000", `{"`).want(t, 413)
	beginUpload(t, n.acme, "Transfer-Encoding: chunked", "1000000\r\n"+strings.Repeat(" ", 1<<20+25_000)).want(t, 413)

	cut := beginUpload(t, n.acme, "Content-Length: 100", `{"event":"a","data":1}`)
	check(t, cut.Conn.(*net.TCPConn).CloseWrite())
	cut.want(t, 400)
	if got := n.acme.Want(t, 200, "GET", "/v1/events", nil).Len("data"); got != 0 {
		t.Errorf("%d events were stored", got)
	}
}

func TestOneTenantsSlowRequestsOverloadOnlyItself(t *testing.T) {
	n := start(t, func(cfg *api.Config) { cfg.Limits.Requests = 4 })
	other := n.root.NewTenant(t, "globex")
	var slow upload
	for range 2 {
		slow = beginUpload(t, n.acme, "Content-Length: 100\r\nExpect: 100-continue", "")
		slow.want(t, 100)
	}
	reply := n.acme.Do(t, "GET", "/v1/me", nil)
	if wantError(t, reply, 503, "UNAVAILABLE", ""); reply.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	other.Publish(t, "a", "1")
	check(t, slow.Close())
	testkit.Eventually(t, "room for a request", func() bool { return n.acme.Do(t, "GET", "/v1/me", nil).Status == 200 })
}

func TestLargeBodiesShareABudgetThatSmallOnesDoNotNeed(t *testing.T) {
	n := start(t, func(cfg *api.Config) { cfg.Limits = api.Limits{BodyMemory: 200_000, Timeout: 4 * time.Second} })
	large := `{"event":"a","data":"` + strings.Repeat("x", 80_000) + `"}`
	slow := beginUpload(t, n.acme, fmt.Sprint("Content-Length: ", len(large)), large[:10])
	testkit.Eventually(t, "a full budget", func() bool { return n.acme.Do(t, "POST", "/v1/events", large).Status == 503 })
	n.acme.Publish(t, "a", "1")
	n.root.NewTenant(t, "globex").Want(t, 202, "POST", "/v1/events", large)

	waiting := beginUpload(t, n.acme, "Transfer-Encoding: chunked", fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(large), large))
	_, err := io.WriteString(slow, large[10:])
	check(t, err)
	slow.want(t, 202)
	waiting.want(t, 202)
}

// stalled is a reader that takes its reply only when the test ends.
type stalled struct {
	*httptest.ResponseRecorder
	t       *testing.T
	writing chan struct{}
}

func (s stalled) Write(p []byte) (int, error) {
	close(s.writing)
	<-s.t.Context().Done()
	return len(p), nil
}

func TestLargeRepliesThatNobodyReadsCannotPileUp(t *testing.T) {
	n := start(t, func(cfg *api.Config) { cfg.Limits.BodyMemory = 150_000 })
	n.acme.Publish(t, "a", `"`+strings.Repeat("x", 100_000)+`"`)
	w, r := stalled{httptest.NewRecorder(), t, make(chan struct{})}, httptest.NewRequest("GET", "https://hooks.test/v1/events", nil)
	r.Header.Set("X-API-Key", n.acme.Key)
	go n.handler.ServeHTTP(w, r)
	<-w.writing
	wantError(t, n.acme.Do(t, "GET", "/v1/events", nil), 503, "UNAVAILABLE", "")
	n.acme.Want(t, 200, "GET", "/v1/webhooks", nil)
	n.root.With("X-Tenant", "acme").Want(t, 200, "GET", "/v1/events", nil)
}

func TestADatabaseThatHangsIs503(t *testing.T) {
	n := start(t, func(cfg *api.Config) { cfg.Limits.Timeout = 3 * time.Second })
	tx, err := n.db.Begin(t.Context())
	check(t, err)
	defer func() { _ = tx.Rollback(t.Context()) }()
	_, err = tx.Exec(t.Context(), `SET LOCAL idle_in_transaction_session_timeout = 0; LOCK sealpost.subscriptions`)
	check(t, err)
	wantError(t, n.acme.Do(t, "GET", "/v1/webhooks", nil), 503, "UNAVAILABLE", "")
}
