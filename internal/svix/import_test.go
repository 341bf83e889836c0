package svix_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func importCommand(t *testing.T, target testkit.API, from, token string, flags ...string) *exec.Cmd {
	env := []string{"SEALPOST_URL=" + target.URL, "SEALPOST_OPERATOR_KEY=" + target.Key, "SEALPOST_SVIX_TOKEN=" + token}
	return testnode.Command(t, env, append([]string{"import", "svix", "--from", from}, flags...)...)
}

// imports runs the binary, and returns its result and all that it printed, which must not hold the token.
func imports(t *testing.T, code int, target testkit.API, from, token string, flags ...string) (result testkit.Reply, printed string) {
	t.Helper()
	cmd := importCommand(t, target, from, token, flags...)
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.Run()
	if printed = stdout.String() + stderr.String(); cmd.ProcessState.ExitCode() != code || strings.Contains(printed, token) || strings.Contains(printed, "whsec_") {
		t.Fatalf("exit code %d, want %d, and no secret in:\n%s", cmd.ProcessState.ExitCode(), code, printed)
	}
	return testkit.Reply{Body: stdout.Bytes()}, printed
}

func says(t *testing.T, printed string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(printed, text) {
			t.Errorf("the output lacks %q:\n%s", text, printed)
		}
	}
}

func counts(created, updated, unchanged, failed int) object {
	return object{"created": created, "updated": updated, "unchanged": unchanged, "failed": failed}
}

func TestAnInterruptedImportGoesOnAndReceiversKeepTheirSecrets(t *testing.T) {
	source := start(t)
	const script = "function handler(webhook) { webhook.payload.changed = true; return webhook }"
	main, receiver := source.endpoint(t, nil, object{"uid": "main", "eventTypes": []string{"paid"}, "headers": object{"Authorization": "hidden"}})
	source.svix.Want(t, 204, "PATCH", main+"/transformation", object{"code": script, "enabled": true})
	key := source.svix.Want(t, 200, "GET", main+"/secret", nil).Text("key")
	source.svix.Want(t, 201, "POST", "/event-type", object{"name": "paid", "description": "Paid.", "schemas": object{"1": object{"type": "object"}}})
	source.svix.Want(t, 201, "POST", "/event-type", object{"name": "old", "description": "", "archived": true})
	var last string
	for i := range 4 {
		last = "/app/" + source.svix.Want(t, 201, "POST", "/app", object{"name": fmt.Sprint("App ", i), "metadata": object{"n": "1"}}).Text("id")
		last += "/endpoint/" + source.svix.Want(t, 201, "POST", last+"/endpoint", object{"url": receiver.URL, "disabled": true, "throttleRate": 3}).Text("id")
	}

	target := testnode.Start(t, withSvix)
	copied := svixOf(t, target.Operator)
	dry, _ := imports(t, 0, target.Operator, source.URL, source.Operator.Key, "--dry-run", "--json")
	has(t, dry, "dry_run", true, "applications", counts(5, 0, 0, 0), "endpoints", counts(5, 0, 0, 0), "event_types", counts(2, 0, 0, 0))
	has(t, copied.Want(t, 200, "GET", "/app", nil), "data.0", nil)
	has(t, copied.Want(t, 200, "GET", "/event-type", nil), "data.0", nil)

	// The command is killed when the target has made the third endpoint, before it hears so.
	var made atomic.Int32
	reached := make(chan struct{})
	proxy := proxyTo(target.URL)
	proxy.ModifyResponse = func(resp *http.Response) error {
		if resp.StatusCode == 201 && strings.Contains(resp.Request.URL.Path, "/endpoint/") && made.Add(1) == 3 {
			close(reached)
			<-resp.Request.Context().Done()
		}
		return nil
	}
	between := httptest.NewServer(proxy)
	t.Cleanup(between.Close)
	process := testnode.Spawn(t, importCommand(t, target.Operator.At(between.URL), source.URL, source.Operator.Key, "--parallel=1"))
	testkit.Receive(t, "the third endpoint", reached)
	process.Kill()

	again, _ := imports(t, 0, target.Operator, source.URL+"/api/v1/", source.Operator.Key, "--json")
	has(t, again, "applications", counts(2, 0, 3, 0), "endpoints", counts(2, 0, 3, 0), "event_types", counts(0, 0, 2, 0),
		"problems", []object{{
			"application": "acme", "endpoint": "main", "failed": false, "reason": "the source masks these headers, so set them by hand: Authorization",
		}})
	has(t, copied.Want(t, 200, "GET", last, nil), "disabled", true, "throttleRate", 3, "uid", nil)
	has(t, copied.Want(t, 200, "GET", "/event-type?include_archived=true&with_content=true", nil), "data.0.archived", true, "data.1.schemas.1.type", "object")

	copied.Want(t, 204, "PATCH", main+"/headers", object{"headers": object{"Authorization": "by hand"}})
	message := object{"eventType": "paid", "payload": object{}}
	copied.Want(t, 202, "POST", "/app/acme/msg", message)
	if got := receiver.Wait(t, 1)[0]; !verifies(key, got) || string(got.Body) != `{"changed":true}` {
		t.Errorf("the receiver got %v %s", got.Header, got.Body)
	}

	// A later run brings over what has changed, keeps the header, and names what is gone.
	source.svix.Want(t, 204, "POST", main+"/secret/rotate", object{"key": secret})
	source.svix.Want(t, 200, "PATCH", main, object{"description": "Changed"})
	source.svix.Want(t, 204, "DELETE", last, nil)
	later, _ := imports(t, 0, target.Operator, source.URL, source.Operator.Key, "--json")
	has(t, later, "applications", counts(0, 0, 5, 0), "endpoints", counts(0, 1, 3, 0), "problems.1", nil)
	says(t, later.Text("problems.0.reason"), "not at the source")
	copied.Want(t, 202, "POST", "/app/acme/msg", message)
	if got := receiver.Wait(t, 2)[1]; !verifies(secret, got) || !verifies(key, got) || got.Header.Get("Authorization") != "by hand" {
		t.Errorf("the receiver got %v", got.Header)
	}
	if strings.Contains(target.Log.String()+source.Log.String(), source.Operator.Key) {
		t.Error("a log has the source's token")
	}
}

const token = "testsk_0123456789abcdefghijklmnopqrstuv.eu"

// olderServer answers as a Svix server of version 1 does, from replies by path and iterator.
func olderServer(t *testing.T, replies map[string]string, first http.HandlerFunc) *testkit.Receiver {
	var asked atomic.Bool
	return testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		reply, found := replies[strings.TrimSpace(strings.TrimPrefix(r.URL.Path, "/api/v1")+" "+r.URL.Query().Get("iterator"))]
		switch {
		case r.Method != "GET" || r.Header.Get("Authorization") != "Bearer "+token:
			t.Errorf("the source got %s %s", r.Method, r.URL)
		case !asked.Swap(true) && first != nil:
			first(w, r)
		case !found:
			http.Error(w, `{"code":"not_found","detail":"Entity not found"}`, 404)
		default:
			fmt.Fprint(w, reply)
		}
	})
}

func TestAnImportKeepsSvixsIDsAndListsWhatItCannotCopy(t *testing.T) {
	target := start(t)
	receiver := testkit.NewReceiver(t, nil)
	const app, endpoint = "/app/app_1srOrx2ZWZBpBUvZwXKQmoEYga2", "/endpoint/ep_1srOrx2ZWZBpBUvZwXKQmoEYga2"
	source := olderServer(t, map[string]string{
		"/event-type":         `{"data":[{"name":"paid","description":""},{"name":"Paid","description":""}],"done":true}`,
		"/app":                `{"data":[{"id":"` + app[5:] + `","uid":"globex","name":"Globex","rateLimit":7}],"iterator":"a&b","done":false}`,
		"/app a&b":            `{"data":[{"id":"app_2","name":"Two\u001b[2J"},{"id":"app_3","uid":"acme","name":"Acme"}],"iterator":"c","done":true}`,
		"/app/app_3/endpoint": `{"data":[],"done":true}`,
		app + "/endpoint": `{"data":[{"id":"` + endpoint[10:] + `","uid":"main","url":"` + receiver.URL + `","filterTypes":["paid"],"rateLimit":9,"version":1}],
			"iterator":"next","done":false}`,
		app + "/endpoint next":         `{"data":[{"id":"ep_2","url":"ftp://127.0.0.1"},{"id":"ep_3\u001b[2J","url":"` + receiver.URL + `"}],"done":true}`,
		app + endpoint + "/secret":     `{"key":"` + secret + `"}`,
		app + endpoint + "/headers":    `{"headers":{"X-Shop":"1"},"sensitive":["X-Api-Key"]}`,
		app + "/endpoint/ep_2/secret":  `{"key":"` + secret + `"}`,
		app + "/endpoint/ep_2/headers": `{"headers":{},"sensitive":[]}`,
	}, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(429)
	})

	_, printed := imports(t, 1, target.Operator, source.URL, token, "--retries=0")
	says(t, printed, "Trying again in 1s: the source answered 429", "4 things could not be copied",
		"event type Paid: differs from paid only in letter case",
		"application app_2: the source answered 404: Entity not found; none of its endpoints",
		"application globex, endpoint ep_2: Sealpost answered 422: url",
		`endpoint ep_3\x1b[2J: its secret cannot be read`,
		"application globex: its limit of 7 messages", "endpoint main: the source masks these headers, so set them by hand: X-Api-Key",
		"application acme: was here already under its uid")
	if asked := source.Requests(); asked[1].At.Sub(asked[0].At) < time.Second {
		t.Error("it did not wait for Retry-After")
	}

	has(t, target.svix.Want(t, 200, "GET", app+endpoint, nil), "uid", "main", "eventTypes", []string{"paid"}, "throttleRate", 9)
	has(t, target.svix.Want(t, 200, "GET", "/app/globex/endpoint", nil), "data.1", nil)
	target.svix.Want(t, 202, "POST", app+"/msg", object{"eventType": "paid", "payload": object{}})
	if got := receiver.Wait(t, 1)[0]; !verifies(secret, got) || got.Header.Get("X-Shop") != "1" {
		t.Errorf("the receiver got %v", got.Header)
	}
	again, _ := imports(t, 1, target.Operator, source.URL, token, "--json")
	has(t, again, "applications", counts(0, 0, 2, 1), "endpoints", counts(0, 0, 1, 2))
}

func TestAnImportNeverMergesTwoApplicationsThatHadOneUID(t *testing.T) {
	target := start(t)
	const none = `{"data":[],"done":true}`
	source := func(applications string) string {
		return olderServer(t, map[string]string{
			"/event-type": none, "/app": `{"data":[` + applications + `],"done":true}`, "/app/app_1/endpoint": none, "/app/app_2/endpoint": none,
		}, nil).URL
	}
	imports(t, 0, target.Operator, source(`{"id":"app_1","uid":"shop","name":"One"}`), token)
	result, _ := imports(t, 1, target.Operator, source(`{"id":"app_2","uid":"shop","name":"Two"},{"id":"app_1","uid":"closed","name":"One"}`), token, "--json")
	has(t, result, "applications", counts(0, 1, 0, 1), "problems.0.application", "shop")
	has(t, target.svix.Want(t, 200, "GET", "/app/app_1", nil), "name", "One", "uid", "closed")
}

func TestTheSourcesTokenGoesNowhereElse(t *testing.T) {
	target := start(t)
	elsewhere := testkit.NewReceiver(t, nil)
	for _, c := range []struct {
		code   int
		says   string
		answer http.HandlerFunc
	}{
		{1, "redirect", func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, elsewhere.URL+"/"+token, http.StatusTemporaryRedirect)
		}},
		{3, "401: bad token Bearer ********", func(w http.ResponseWriter, r *http.Request) {
			http.Error(w, `{"detail":"bad token `+r.Header.Get("Authorization")+`"}`, http.StatusUnauthorized)
		}},
		{5, "503", testkit.Statuses(503)},
		{1, "not Svix's API", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>"+token) }},
		{1, "never ends", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"data":[],"iterator":"a","done":false}`) }},
	} {
		_, printed := imports(t, c.code, target.Operator, testkit.NewReceiver(t, c.answer).URL, token, "--retries=0")
		says(t, printed, c.says)
	}
	imports(t, 2, target.Operator, "", token)
	imports(t, 2, target.Operator, token, token)
	imports(t, 2, target.Operator, elsewhere.URL, token, token)

	off := testkit.NewReceiver(t, testkit.Statuses(404))
	_, printed := imports(t, 1, target.Operator.At(off.URL), elsewhere.URL, token)
	says(t, printed, "SEALPOST_SVIX_API=true")
	if sent := off.Requests()[0].Header.Get("Authorization"); elsewhere.Count() > 0 || sent != "Bearer "+target.Operator.Key {
		t.Errorf("another server got %d requests, and the target got %.20s", elsewhere.Count(), sent)
	}
}
