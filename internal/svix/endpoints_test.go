package svix_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/internal/svix"
	"github.com/sealpost/sealpost/internal/testkit"
)

// verifies reports whether a receiver that reads only the svix- headers would accept the request.
func verifies(secret string, r testkit.Request) bool {
	header := r.Header.Clone()
	for _, name := range []string{"id", "timestamp", "signature"} {
		header.Set("webhook-"+name, r.Header.Get("svix-"+name))
	}
	return testkit.Must(standardwebhooks.NewWebhook(secret)).Verify(r.Body, header) == nil
}

func TestAnEndpointIsASubscription(t *testing.T) {
	n := start(t)
	path, receiver := n.endpoint(t, nil, object{
		"uid": "main", "filterTypes": []string{"a.b"}, "rateLimit": 5, "channels": []string{"eu"}, "version": 3,
		"description": "Main", "metadata": object{"k": "v"}, "secret": strings.TrimPrefix(secret, "whsec_"),
	})
	shown := n.svix.Want(t, 200, "GET", "/app/acme/endpoint/main", nil)
	has(t, shown, "eventTypes", []string{"a.b"}, "filterTypes", []string{"a.b"}, "throttleRate", 5, "rateLimit", 5, "version", 1, "secret", nil)
	ours := "/v1/webhooks/" + shown.Text("id")
	has(t, n.own.Want(t, 200, "GET", ours, nil), "format", "raw", "signatures.0.scheme", "svix", "events", []string{"a.b"},
		"tags", []string{"eu"}, "rate_limit_per_second", 5, "metadata", object{"k": "v"})

	n.send(t, "a.b", object{})
	n.send(t, "other", object{"channels": []string{"eu"}})
	id := n.send(t, "a.b", object{"channels": []string{"eu"}})
	if got := receiver.Wait(t, 1)[0]; got.Header.Get("svix-id") != id || !verifies(secret, got) {
		t.Errorf("the receiver got %v", got.Header)
	}
	has(t, n.own.Want(t, 200, "GET", ours+"/deliveries", nil), "data.1", nil)

	// What Svix cannot say survives being read and written back.
	n.own.Want(t, 200, "PATCH", ours, object{"status": "paused", "rate_limit_per_second": 0.5, "max_in_flight": 3, "headers": object{"A": "b"}})
	n.svix.Want(t, 200, "PUT", path, n.svix.Want(t, 200, "GET", path, nil).Body)
	has(t, n.own.Want(t, 200, "GET", ours, nil), "status", "paused", "rate_limit_per_second", 0.5, "max_in_flight", 3, "headers.A", "********")

	has(t, n.svix.Want(t, 200, "PATCH", path, object{"disabled": true, "channels": nil}), "disabled", true, "channels", nil, "description", "Main")
	has(t, n.svix.Want(t, 200, "PUT", path, object{"url": receiver.URL}),
		"disabled", false, "eventTypes", nil, "throttleRate", nil, "description", "", "metadata", object{}, "uid", "main")
	has(t, n.own.Want(t, 200, "GET", ours, nil), "status", "active", "events", []string{"*"})
}

func TestAnEndpointsUIDIsUniqueInItsApplicationUntilItIsDeleted(t *testing.T) {
	n := start(t)
	first, receiver := n.endpoint(t, nil, object{"uid": "main"})
	second, _ := n.endpoint(t, nil, object{})
	main := object{"url": receiver.URL, "uid": "main", "description": "changed"}
	n.svix.Want(t, 409, "POST", "/app/acme/endpoint", main)
	n.svix.Want(t, 409, "PUT", second, main)
	n.svix.Want(t, 409, "PATCH", second, object{"uid": "main"})
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/endpoint", nil), "data.0.description", "", "data.0.uid", nil, "data.2", nil)
	n.svix.Want(t, 201, "PUT", "/app/other", object{"name": "Other"})
	n.svix.Want(t, 404, "GET", "/app/other/endpoint/main", nil)
	has(t, n.svix.Want(t, 201, "PUT", "/app/other/endpoint/main", object{"url": receiver.URL}), "uid", "main")

	n.own.Want(t, 204, "DELETE", "/v1/webhooks/"+n.svix.Want(t, 200, "GET", first, nil).Text("id"), nil)
	n.svix.Want(t, 404, "GET", "/app/acme/endpoint/main", nil)
	id := n.svix.Want(t, 200, "PATCH", second, object{"uid": "main"}).Text("id")
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/endpoint/main", nil), "id", id)
}

func TestASecretThatOurAPIWasGivenAsTextVerifiesWithSvixsLibraries(t *testing.T) {
	n := start(t)
	receiver := testkit.NewReceiver(t, nil)
	id := n.own.Subscribe(t, receiver.URL, object{"secret": "a secret of our own, as text", "signatures": []object{{"scheme": "svix"}}}).Text("id")
	n.send(t, "a", object{})
	if key := n.svix.Want(t, 200, "GET", "/app/acme/endpoint/"+id+"/secret", nil).Text("key"); !verifies(key, receiver.Wait(t, 1)[0]) {
		t.Error("it does not verify")
	}
}

func TestHeadersAreSentAndNeverShown(t *testing.T) {
	n := start(t)
	path, receiver := n.endpoint(t, nil, object{"headers": object{"X-Old": "hidden-1"}})
	n.svix.Want(t, 204, "PUT", path+"/headers", object{"headers": object{"Authorization": "hidden-2", "X-A": "a", "X-B": "b", "X-C": "c"}})
	n.svix.Want(t, 204, "PATCH", path+"/headers", object{"headers": object{"x-a": "hidden-3", "x-b": nil}, "deleteHeaders": []string{"X-C"}})
	var patches sync.WaitGroup
	for i := range 3 {
		patches.Go(func() { n.svix.Try("PATCH", path+"/headers", object{"headers": object{fmt.Sprint("X-", i): "1"}}) })
	}
	patches.Wait()
	has(t, n.svix.Want(t, 200, "GET", path+"/headers", nil), "headers", object{}, "sensitive", []string{"Authorization", "X-0", "X-1", "X-2", "x-a"})
	n.send(t, "a", object{})
	if got := receiver.Wait(t, 1)[0].Header; got.Get("Authorization") != "hidden-2" || got.Get("X-A") != "hidden-3" || got.Get("X-B")+got.Get("X-Old") != "" {
		t.Errorf("the receiver got %v", got)
	}
	refuses(t, n.svix, "PATCH", path+"/headers", object{"headers": object{"Svix-Signature": "v1,x"}}, "body.headers")
	refuses(t, n.svix, "PATCH", path, object{"url": testkit.NewReceiver(t, nil).URL}, "body.headers")
}

func TestOnlyAKeyThatCanSignGetsContentOfItsChoiceSigned(t *testing.T) {
	n := start(t)
	path, receiver := n.endpoint(t, nil, object{})
	n.svix.Want(t, 201, "POST", "/event-type", object{"name": "paid", "description": "", "schemas": object{"1": object{"examples": []object{{"total": 5}}}}})
	const script = "function handler(webhook) { webhook.payload = {n: webhook.payload.n + 1}; return webhook }"
	writer := n.keyWith(t, "", object{"scopes": []string{"webhooks:write"}})
	writer.Want(t, 403, "POST", path+"/send-example", object{"eventType": "paid"})
	writer.Want(t, 403, "PATCH", path+"/transformation", object{"code": script})
	writer.Want(t, 403, "POST", path+"/replay-missing", object{"since": "2020-01-01T00:00:00Z"})
	writer.Want(t, 403, "POST", "/auth/app-portal-access/acme", object{"capabilities": []string{"ViewBase", "ViewEndpointSecret"}})

	example := n.svix.Want(t, 200, "POST", path+"/send-example", object{"eventType": "paid"})
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/"+example.Text("id"), nil), "payload.total", 5)
	writer.Want(t, 409, "POST", "/app/acme/msg/"+example.Text("id")+strings.TrimPrefix(path, "/app/acme")+"/resend", nil)

	for i, step := range []struct {
		patch object
		body  string
	}{{object{"code": script}, `{"n":1}`}, {object{"enabled": true}, `{"n":2}`}, {object{"enabled": false}, `{"n":1}`}} {
		n.svix.Want(t, 204, "PATCH", path+"/transformation", step.patch)
		has(t, n.svix.Want(t, 200, "GET", path+"/transformation", nil), "code", script, "enabled", i == 1)
		n.send(t, "a", object{})
		if got := receiver.Wait(t, i+2)[i+1]; string(got.Body) != step.body {
			t.Errorf("after %v the receiver got %s", step.patch, got.Body)
		}
	}
}

func TestADeletedEndpointLosesTheScriptThatWasSwitchedOff(t *testing.T) {
	n := start(t)
	var paths []string
	for range 2 {
		path, _ := n.endpoint(t, nil, object{})
		n.svix.Want(t, 204, "PATCH", path+"/transformation", object{"code": "const token = 'hidden'"})
		paths = append(paths, path)
	}
	n.svix.Want(t, 204, "DELETE", paths[0], nil)
	testkit.Must(0, svix.New(svix.Config{DB: n.DB}).Prune(t.Context()))
	has(t, n.svix.Want(t, 200, "GET", paths[1]+"/transformation", nil), "code", "const token = 'hidden'")
	if left := n.count(t, "svix_endpoints WHERE disabled_script IS NOT NULL"); left != 1 {
		t.Errorf("%d scripts are stored", left)
	}
}
