package api_test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"maps"
	"net/http"
	"os/exec"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// cluster is two processes of the real binary on one database. Loopback is a trusted proxy, so
// that a test can say which address it calls from.
type cluster struct {
	root     testkit.API
	nodes    [2]*testnode.Process
	database string
}

func serve(t *testing.T, database string) *cluster {
	c := &cluster{database: database}
	for i := range c.nodes {
		c.nodes[i] = testnode.Serve(t, database, "SEALPOST_LOG_LEVEL=debug", "SEALPOST_TRUSTED_PROXIES=127.0.0.1/32", "SEALPOST_SVIX_API=true")
	}
	client := &http.Client{Transport: conformance{t, &http.Transport{}}}
	c.root = testkit.API{URL: c.nodes[0].URL, Key: testnode.OperatorKey(t, database), Client: client}
	return c
}

// either sends call i to the two nodes in turn.
func (c *cluster) either(i int, caller testkit.API) testkit.API { return caller.At(c.nodes[i%2].URL) }

// tally makes n calls at once, and counts what they return.
func tally[T comparable](n int, call func(i int) T) map[T]int {
	var mu sync.Mutex
	var calls sync.WaitGroup
	counts := map[T]int{}
	for i := range n {
		calls.Go(func() {
			outcome := call(i)
			mu.Lock()
			defer mu.Unlock()
			counts[outcome]++
		})
	}
	calls.Wait()
	return counts
}

func TestTwoNodes(t *testing.T) {
	t.Parallel()
	c := serve(t, pgtest.MigratedURL(t))
	t.Run("every route holds its boundaries", func(t *testing.T) { walkEveryRoute(t, c.root) })
	t.Run("a free key gets 60 of 70 requests", c.testSharedLimit)
	t.Run("a revoked key fails on the other within a second", c.testRevocation)
	t.Run("forty parallel creations leave 25 keys", c.testKeyLimit)
	t.Run("a key in use works from a throttled address", c.testThrottle)
	t.Run("twenty parallel publishes with one key make one event", c.testIdempotency)
	t.Run("a bad publish stores nothing", c.testBadPublishes)
	t.Run("no secret is in the dump or the log", c.testSecrets)
}

func (c *cluster) testSharedLimit(t *testing.T) {
	c.root.Want(t, 201, "PUT", "/v1/tenants/free", object{"plan": "free"})
	for {
		caller, _ := keyFor(t, c.root, "free", object{})
		statuses, minutes := map[int]int{}, map[string]bool{}
		for i := range 70 {
			reply := c.either(i, caller).Do(t, "GET", "/v1/webhooks", nil)
			statuses[reply.Status]++
			minutes[reply.Header.Get("X-RateLimit-Reset")] = true
		}
		if len(minutes) > 1 {
			continue
		}
		if !maps.Equal(statuses, map[int]int{200: 60, 429: 10}) {
			t.Errorf("got %v", statuses)
		}
		return
	}
}

func (c *cluster) testRevocation(t *testing.T) {
	c.root.NewTenant(t, "revoking")
	caller, id := keyFor(t, c.root, "revoking", object{})
	events := follow(t, c.either(1, caller), "")
	caller.Want(t, 200, "GET", "/v1/me", nil)
	c.root.With("X-Tenant", "revoking").Want(t, 204, "DELETE", "/v1/keys/"+id, nil)
	revoked := time.Now()
	wantError(t, caller.Do(t, "GET", "/v1/me", nil), 401, "TOKEN_EXPIRED", "")
	testkit.Eventually(t, "the refusal", func() bool {
		sent := time.Since(revoked)
		status := c.either(1, caller).Do(t, "GET", "/v1/me", nil).Status
		if status == 200 && sent > time.Second {
			t.Fatalf("a request sent %v later was served", sent)
		}
		return status == 401
	})
	t.Logf("refused after %v", time.Since(revoked))
	events.wantEnd(t)
}

func (c *cluster) testKeyLimit(t *testing.T) {
	c.root.Want(t, 201, "PUT", "/v1/tenants/crowded", nil)
	caller := c.root.With("X-Tenant", "crowded")
	got := tally(40, func(i int) string {
		reply, _ := c.either(i, caller).Try("POST", "/v1/keys", `{"name":"k"}`)
		return fmt.Sprint(reply.Status, reply.Text("error.code"))
	})
	if keys := caller.Want(t, 200, "GET", "/v1/keys", nil).Len("data"); keys != 25 ||
		!maps.Equal(got, map[string]int{"201": 25, "409LIMIT_REACHED": 15}) {
		t.Errorf("%d keys after %v", keys, got)
	}
}

func (c *cluster) testThrottle(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	alerts := c.root.With("X-Tenant", "operator")
	alerts.Subscribe(t, receiver.URL, object{"events": []string{"auth.burst"}})
	office := c.root.NewTenant(t, "office").With("X-Forwarded-For", "203.0.113.7").With("X-Forwarded-Proto", "https")
	office.Want(t, 200, "GET", "/v1/me", nil)
	for i := range 40 {
		guess := office
		guess.Key = fmt.Sprintf("ak_live_%064x", i)
		if i < 10 {
			wantError(t, guess.Do(t, "GET", "/v1/me", nil), 401, "UNAUTHORIZED", "")
		} else {
			wantError(t, guess.Do(t, "GET", "/v1/me", nil), 429, "RATE_LIMITED", "")
		}
		office.Want(t, 200, "GET", "/v1/me", nil)
	}
	if alert := receiver.Wait(t, 1)[0].Body; !strings.Contains(string(alert), `"address":"203.0.113.7"`) {
		t.Errorf("the alert is %s", alert)
	}
	if got := alerts.Want(t, 200, "GET", "/v1/events?event=auth.burst", nil).Len("data"); got != 1 {
		t.Errorf("%d alerts", got)
	}
}

func (c *cluster) testIdempotency(t *testing.T) {
	caller := c.root.NewTenant(t, "repeating").With("Idempotency-Key", "once")
	got := tally(20, func(i int) string {
		reply, _ := c.either(i, caller).Try("POST", "/v1/events", `{"event":"a","data":1}`)
		return fmt.Sprint(reply.Status, reply.Text("id"))
	})
	events := caller.Want(t, 200, "GET", "/v1/events", nil)
	if events.Len("data") != 1 || got["202"+events.Text("data.0.id")] != 20 {
		t.Errorf("the replies were %v and the events are %s", got, events.Body)
	}
}

func (c *cluster) testBadPublishes(t *testing.T) {
	caller := c.root.NewTenant(t, "clumsy")
	caller.Subscribe(t, testkit.NewReceiver(t, nil).URL, nil)
	const good, invalid = `{"event":"a","data":1}`, "INVALID_REQUEST"
	for _, bad := range []struct {
		body        string
		status      int
		code, field string
	}{
		{`{"event":"a","data":{"id":}}`, 400, invalid, "data"},
		{`{"event":"a","dtaa":1}`, 400, invalid, "dtaa"},
		{`{"event":"a"}`, 400, invalid, "data"},
		{`{"event":"a*","data":1}`, 400, invalid, "event"},
		{`{"event":"a","data":1,"account":"\u0000"}`, 400, invalid, "account"},
		{`{"event":"a","data":` + strings.Repeat("[", 501) + strings.Repeat("]", 501) + `}`, 400, invalid, "data"},
		{`{"event":"a","data":"` + strings.Repeat("x", 1<<20) + `"}`, 413, "TOO_LARGE", "data"},
	} {
		wantError(t, caller.Do(t, "POST", "/v1/events", bad.body), bad.status, bad.code, bad.field)
		batch := `{"events":[` + strings.Repeat(good+",", 3) + bad.body + "," + good + `]}`
		wantError(t, caller.Do(t, "POST", "/v1/events/batch", batch), bad.status, bad.code, "events[3]."+bad.field)
	}
	wantError(t, caller.Do(t, "POST", "/v1/events", "{\"event\":\"a\",\"data\":\"caf\xe9\"}"), 400, invalid, "")
	wantError(t, caller.Do(t, "POST", "/v1/events", good+good), 400, invalid, "")
	for _, list := range []string{"/v1/events", "/v1/deliveries"} {
		if stored := caller.Want(t, 200, "GET", list, nil); stored.Len("data") != 0 {
			t.Errorf("%s has %s", list, stored.Body)
		}
	}
}

func (c *cluster) testSecrets(t *testing.T) {
	caller := c.root.NewTenant(t, "secretive")
	echo := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Seen", r.Header.Get("X-Token"))
		_ = r.Header.Write(w)
	})
	dropping := testkit.NewReceiver(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	secrets := []string{"CANARY", base64.StdEncoding.EncodeToString([]byte("user:CANARY-password")), c.root.Key[16:], caller.Key[16:]}
	for _, url := range []string{echo.URL, dropping.URL} {
		created := caller.Subscribe(t, strings.Replace(url, "//", "//user:CANARY-password@", 1),
			object{"headers": object{"X-Token": "CANARY-header"}, "retry": object{"max_attempts": 1}})
		webhook := "/v1/webhooks/" + created.Text("id")
		rotated := caller.Want(t, 200, "POST", webhook+"/rotate-secret", nil)
		secrets = append(secrets, created.Text("secret")[6:], rotated.Text("secret")[6:])
		caller.Want(t, 200, "POST", webhook+"/rotate-secret", object{"secret": "CANARY-signing-secret"})
		caller.Want(t, 200, "POST", webhook+"/test", nil)
	}
	caller.Publish(t, "a", "1")
	link := caller.Want(t, 201, "POST", "/v1/portal-links", nil).Text("url")
	next := caller.Want(t, 201, "POST", "/v1/keys/"+caller.Do(t, "GET", "/v1/me", nil).Text("key_id")+"/rotate", nil).Text("key")
	secrets = append(secrets, path.Base(link)[8:], next[16:])
	for _, misplaced := range []string{"/v1/me?api_key=" + next, "/v1/keys/" + next, "/" + next, "/console/enter/" + path.Base(link)} {
		caller.Do(t, "GET", misplaced, nil)
	}
	testkit.Eventually(t, "the deliveries", func() bool { return caller.Do(t, "GET", "/v1/deliveries?status=pending", nil).Len("data") == 0 })

	var everything string
	for _, node := range c.nodes {
		node.Stop(t)
		everything += node.Log.String() + node.Stdout.String()
	}
	dump, err := exec.Command(pgtest.Tool(t, "pg_dump"), c.database).Output()
	check(t, err)
	if !strings.Contains(everything, "ak_live_REDACTED") || !strings.Contains(string(dump), "ak_live_REDACTED") {
		t.Fatal("the log or the dump lacks the last requests")
	}
	everything += string(dump)
	for _, secret := range secrets {
		// A dump writes bytea in hex.
		if strings.Contains(everything, secret) || strings.Contains(everything, hex.EncodeToString([]byte(secret))) {
			t.Errorf("found %s", secret)
		}
	}
}

func TestAnUnreachableDatabaseIs503UntilItIsBack(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Server(t)
	caller := serve(t, postgres.URL("postgres")).root.NewTenant(t, "acme")
	caller.Publish(t, "a", "1")
	check(t, postgres.Crash())
	for _, call := range [][2]string{{"POST", "/v1/events"}, {"GET", "/v1/webhooks"}, {"GET", "/readyz"}} {
		wantError(t, caller.Do(t, call[0], call[1], `{"event":"a","data":2}`), 503, "UNAVAILABLE", "")
	}
	wantError(t, caller.WithKey(fmt.Sprintf("ak_live_%064x", 1)).Do(t, "GET", "/v1/me", nil), 503, "UNAVAILABLE", "")
	caller.Want(t, 200, "GET", "/healthz", nil)

	check(t, postgres.Restart(t.Context()))
	var events testkit.Reply
	testkit.Eventually(t, "an answer", func() bool {
		events = caller.Do(t, "GET", "/v1/events", nil)
		return events.Status != 503
	})
	if events.Len("data") != 1 {
		t.Errorf("got %d %s", events.Status, events.Body)
	}
}
