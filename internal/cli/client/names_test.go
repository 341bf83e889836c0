package client_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/testkit"
)

var wideNames = []string{"orders/create", "Order Created", "a,b", `50%"off"`, "заказ.создан"}

const widePatterns = `orders/*,order created,a\,b,50%"off",заказ.*`

func TestWideNamesAreSubscribedToForwardedAndVerified(t *testing.T) {
	s := newShell(t)
	local, real := testkit.NewReceiver(t, nil), testkit.NewReceiver(t, nil)
	_, secret := s.listen(local.URL, "--events", widePatterns)
	s.run("webhooks", "create", real.URL, "--events", widePatterns, "--secret", secret, "--ordered").says(`a\,b, 50%"off"`)
	for _, name := range append([]string{"a", "b", "ЗАКАЗ.создан"}, wideNames...) {
		s.run("publish", "--event", name, "--data", "1")
	}
	for i, want := range real.Wait(t, len(wideNames)) {
		got := local.Wait(t, len(wideNames))[i]
		if header := got.Header.Get("X-Ariftly-Event"); header != eventname.Header(wideNames[i]) || !bytes.Equal(got.Body, want.Body) {
			t.Errorf("listen sent %s %s, and the server %s", header, got.Body, want.Body)
		}
		var capture strings.Builder
		want.Header.Write(&capture)
		s.run("verify", s.file(capture.String()+"\r\n"+string(want.Body)), "--secret", secret)
		s.run("events", "list", "--event", wideNames[i], "--json").has("data.0.event", wideNames[i])
	}
}

func TestWideNamesAndIDsReachTheirPaths(t *testing.T) {
	s := newShell(t)
	for _, name := range wideNames {
		s.run("event-types", "put", name, "--json").has("name", name)
		s.run("event-types", "show", name).says(name)
	}
	s.exits(4, "event-types", "show", "ЗАКАЗ.создан")
	for _, name := range wideNames {
		s.run("event-types", "delete", name)
	}
	for _, id := range []string{"auth0|64f1c2", "a/b", "a%b", "a%2Fb", `a"b`, "a,b", "a?b#c", "../x"} {
		s.run("tenants", "put", id, "--json").has("id", id)
		s.run("publish", "--tenant", id, "--event", "orders/create", "--data", "1")
		s.run("tenants", "delete", id)
	}
}
