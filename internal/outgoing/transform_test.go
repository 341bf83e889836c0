package outgoing

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/testkit"
)

func newPool(t *testing.T) *sandbox.Pool {
	t.Parallel()
	pool := sandbox.New(sandbox.Config{Logger: slog.New(slog.NewTextHandler(t.Output(), nil))})
	t.Cleanup(pool.Close)
	return pool
}

func newTransform(pool *sandbox.Pool, source string) *Transform {
	return &Transform{
		Sandbox: pool, Tenant: "acme", Script: sandbox.NewScript(source), URL: "https://receiver.example/in?a=1",
		Taken: Target{Headers: map[string]string{"X-Own": ""}, Signatures: []Signature{{Scheme: Svix}}}.Takes,
	}
}

// handler returns a script whose statements work on w, and on its payload p.
func handler(statements string) string {
	return "function handler(w) { const p = w.payload;\n" + statements + "\nreturn w }"
}

func try(t *testing.T, transform *Transform, data string) Trial {
	t.Helper()
	return testkit.Must(transform.Try(t.Context(), Event{ID: ids.NewLong(), Name: "a.b", Format: Raw}, []byte(data)))
}

func TestNumbersKeepTheirDigitsThroughAScript(t *testing.T) {
	pool := newPool(t)
	const all = `[9007199254740993,9007199254740992,-18446744073709551617,10.50,10.5,1.0,1,1e3,1E+400,-0,0,0.1234567890123456789,0.0000001,"1.0"]`
	for _, c := range []struct{ statements, data, want string }{
		{``, all, all},
		{``, `9007199254740993`, `9007199254740993`},
		{`w.payload = {x: p.b, y: [p.a]}`, `{"a":9007199254740993,"b":9007199254740992}`, `{"x":9007199254740992,"y":[9007199254740993]}`},
		{`w.payload = {...p, more: true}`, `{"a":1.0,"b":1,"c":2.50}`, `{"a":1.0,"b":1,"c":2.50,"more":true}`},
		{`w.payload = {total: p.price, count: p.list.length}`, `{"price":10.50,"list":[1.0]}`, `{"total":10.50,"count":1}`},
		{`w.payload = p.map((item) => ({...item})).reverse()`, `[{"v":1.000000000000000001},{"v":1},{"v":1.000000000000000002}]`,
			`[{"v":1.000000000000000002},{"v":1},{"v":1.000000000000000001}]`},
		{"w.payload = [p.a, p.b, 0.1, `${p.a}`, p.a * 10, Math.floor(p.c), p.c]", `{"a":0.100000000000000001,"b":0.10,"c":4503599627370497.5}`,
			`[0.100000000000000001,0.10,0.10,"0.100000000000000001",1,4503599627370498,4503599627370497.5]`},
		{`p.own = {a: 0}; p.kinds = [typeof p.b, typeof p.c]`, `{"a":-0.0,"b":0.30000000000000004,"c":1e+21}`,
			`{"a":-0.0,"b":0.30000000000000004,"c":1e+21,"own":{"a":0},"kinds":["number","number"]}`},
		{`p.price *= 2; p.cheap = p.price < 30`, `{"price":10.50}`, `{"price":21,"cheap":true}`},
		{"w.payload = [`#${p.id}`, 'n' + p.id, p.id > 5, JSON.stringify(p)]", `{"id":9007199254740993}`,
			`["#9007199254740993","n9007199254740993",true,"{\"id\":9007199254740993}"]`},
		{``, `{"text":"é\u0000\ud83d😀\"9","__proto__":{"a":1}}`, `{"text":"é\u0000\ud83d😀\"9","__proto__":{"a":1}}`},
	} {
		if got := try(t, newTransform(pool, handler(c.statements)), c.data); string(got.Body) != c.want {
			t.Errorf("%s on %s gave %s (%v), want %s", c.statements, c.data, got.Body, got.Fault, c.want)
		}
	}
}

func TestAScriptEditsTheMethodThePathAndItsOwnHeaders(t *testing.T) {
	pool := newPool(t)
	for source, want := range map[string]string{
		handler(`w.method = "put"; w.url += "&b=" + w.eventType; w.headers["X-N"] = 7; w.headers.None = null`): `{PUT /in?a=1&b=a.b /in?a=1&b=a.b [[X-N 7]]} 1`,
		handler(`w.url = "HTTPS://Receiver.example:443/x y"; w.headers = {"Content-Type": "text/json"}`):       `{ /x%20y /x%20y [[Content-Type text/json]]} 1`,
		handler(`w.cancel = true`):                                      `{   []} `,
		`const handler = async (w) => ({payload: await 2})`:             `{   []} 2`,
		"\uFEFF'use strict'\r\nfunction handler(w) { return w } // end": `{   []} 1`,
	} {
		got := try(t, newTransform(pool, source), `1`)
		if shown := fmt.Sprintf("%v %s", got.Edits, got.Body); shown != want || got.Fault != nil {
			t.Errorf("%s gave %q (%v), want %q", source, shown, got.Fault, want)
		}
	}
}

// The limits on time and memory are tested in cmd/sealpost, whose binary has no race detector.
func TestAScriptAtFaultIsToldWhyAndTheNextOneRuns(t *testing.T) {
	pool := newPool(t)
	for statements, want := range map[string]string{
		`Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)`: "line 2: TypeError",
		`p.a.b`:                              "line 2: TypeError: cannot read property 'b' of undefined",
		`throw new Error("no\u0000 way")`:    "line 2: Error: no way",
		`let let`:                            "line 2: SyntaxError",
		`return`:                             "must return the object that it was given, and returned undefined",
		`return [w]`:                         "and returned an array",
		`return new Promise(() => {})`:       "never settles",
		`return import("os")`:                "could not load module",
		`fetch(w.url)`:                       "'fetch' is not defined",
		`delete w.payload`:                   "has no payload",
		`w.payload = w`:                      "circular",
		`w.headers.A = "x".repeat(1 << 15)`:  "larger than 32 KiB",
		`w.method = "DELETE"`:                "POST or PUT",
		`w.method = 7`:                       "must be strings",
		`w.url = "https://other.example/in"`: "may change only the path and the query",
		`w.url = "https://receiver.example:8443/in"`:   "may change only the path and the query",
		`w.url = "http://receiver.example:443/in"`:     "may change only the path and the query",
		`w.url = "https://a:b@receiver.example/in"`:    "may change only the path and the query",
		`w.url = "https://receiver.example@b.example"`: "may change only the path and the query",
		`w.url += " HTTP/1.1\r\nHost: b"`:              "line break",
		`w.headers.A = "b\r\nHost: c"`:                 "line break",
		`w.headers["A: b"] = "c"`:                      "cannot be the name",
		`w.headers = {a: "1", A: "2"}`:                 "twice",
		`w.headers.A = {}`:                             "must be a string",
		`w.headers.HOST = "b"`:                         "which the sender",
		`w.headers["x-ariftly-signature"] = "b"`:       "which the sender",
		`w.headers["Webhook-Id"] = "b"`:                "which the sender",
		`w.headers["X-Ariftly-Test"] = "b"`:            "which the sender",
		`w.headers["svix-id"] = "b"`:                   "which the sender",
		`w.headers["x-own"] = "b"`:                     "which the sender",
	} {
		if got := try(t, newTransform(pool, handler(statements)), `{}`); got.Fault == nil || !strings.Contains(got.Fault.Error(), want) || got.Body != nil {
			t.Errorf("%s gave %v, want %q", statements, got.Fault, want)
		}
	}
	if got := try(t, newTransform(pool, handler(``)), `{}`); string(got.Body) != `{}` || pool.Faults() > 0 {
		t.Errorf("afterwards: %+v, and %d faults of the sandbox", got, pool.Faults())
	}
}

func TestAScriptSeesNothingOfAnEarlierRunOrOfAnotherSubscription(t *testing.T) {
	pool := newPool(t)
	for _, source := range []string{
		`let n = 0; function handler(w) { return {payload: ++n} }`,
		`function handler(w) { globalThis.n = (globalThis.n ?? 0) + 1; return {payload: n} }`,
	} {
		transform := newTransform(pool, source)
		if first, second := try(t, transform, `0`), try(t, transform, `0`); string(first.Body)+string(second.Body) != "11" {
			t.Errorf("%s gave %s and then %s", source, first.Body, second.Body)
		}
	}
	const hidden = `function handler(w) { const seen = Math.seen ?? null; Math.seen = w.payload; return {payload: seen} }`
	for range 3 {
		if got := try(t, newTransform(pool, hidden), `"secret"`); string(got.Body) != "null" {
			t.Errorf("another subscription with the same script got %s", got.Body)
		}
	}
}

func TestConsoleLogIsShownAlsoAfterAFault(t *testing.T) {
	got := try(t, newTransform(newPool(t), handler(`console.log("got", p, 1n); for (let i = 0; i < 999; i++) console.error(i); p.x.y`)), `{"id":9007199254740993}`)
	if len(got.Logs) != 100 || got.Logs[0] != `got {"id":9007199254740993} 1` || got.Fault == nil {
		t.Errorf("got %v and %d lines: %.80q", got.Fault, len(got.Logs), got.Logs)
	}
}
