package svix_test

import (
	"net/http"
	"net/http/cookiejar"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// open uses a link as a browser's tab does, and returns that browser.
func (n node) open(t *testing.T, link testkit.Reply) (browser testkit.API, page testkit.Reply) {
	browser = testkit.API{URL: n.URL, Client: &http.Client{Jar: testkit.Must(cookiejar.New(nil))}}
	return browser, browser.At(link.Text("url")).With("Origin", n.URL).Do(t, "POST", "", nil)
}

func TestAPortalGetsTheRightsThatWereAskedFor(t *testing.T) {
	n := start(t)
	for body, scopes := range map[string][]string{
		`{"featureFlags":["beta"]}`:                            {"webhooks:write"},
		`{"readOnly":true,"expiry":3600}`:                      {"webhooks:read"},
		`{"capabilities":["ViewBase"]}`:                        {"webhooks:read"},
		`{"capabilities":["ViewBase","ViewEndpointSecret"]}`:   {"webhooks:read", "webhook-secrets:read"},
		`{"capabilities":["ManageEndpoint","CreateAttempts"]}`: {"webhooks:write", "webhook-secrets:read"},
	} {
		browser, _ := n.open(t, n.svix.Want(t, 200, "POST", "/auth/app-portal-access/acme", body))
		has(t, browser.Want(t, 200, "GET", "/v1/me", nil), "tenant", "acme", "environment", "live", "scopes", scopes)
	}
}

func TestLoggingOutEndsALinkOrItsSession(t *testing.T) {
	n := start(t)
	link := func() (testkit.Reply, testkit.API) {
		made := n.svix.Want(t, 200, "POST", "/auth/app-portal-access/acme", object{"sessionId": "ada"})
		return made, n.svix.With("Authorization", "Bearer "+made.Text("token"))
	}
	unused, holder := link()
	holder.Want(t, 401, "GET", "/app/acme/endpoint", nil)
	holder.Want(t, 204, "POST", "/auth/logout", nil)
	holder.Want(t, 401, "POST", "/auth/logout", nil)
	late, _ := n.open(t, unused)
	late.Want(t, 401, "GET", "/v1/me", nil)

	kept, _ := link()
	other, _ := n.open(t, kept)
	used, holder := link()
	browser, _ := n.open(t, used)
	browser.Want(t, 200, "GET", "/v1/me", nil)
	holder.Want(t, 204, "POST", "/auth/logout", nil)
	browser.Want(t, 401, "GET", "/v1/me", nil)
	other.Want(t, 200, "GET", "/v1/me", nil)
	n.own.Want(t, 204, "DELETE", "/v1/portal-sessions?user=ada", nil)
	other.Want(t, 401, "GET", "/v1/me", nil)
	n.svix.Want(t, 401, "POST", "/auth/logout", nil)
}

func TestWhereFramesAreAllowedALinkWorksInOneAndInATab(t *testing.T) {
	n := start(t, func(cfg *server.Config) { cfg.Access.FrameAncestors = []string{"https://app.example.com"} })
	_, page := n.open(t, n.svix.Want(t, 200, "POST", "/auth/app-portal-access/acme", nil))
	if policy := page.Header.Get("Content-Security-Policy"); page.Status != 200 || !strings.Contains(policy, "frame-ancestors https://app.example.com") {
		t.Errorf("got %d with the policy %s", page.Status, policy)
	}
}

func TestWithTheSettingsForSwitchingEveryNewSubscriptionGetsWhatSvixSends(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	process := testnode.Serve(t, database, "SEALPOST_SVIX_API=true", "SEALPOST_SIGNATURES=svix", "SEALPOST_FORMAT=Raw")
	operator := testkit.API{URL: process.URL, Key: testnode.OperatorKey(t, database)}
	n := node{svix: svixOf(t, operator), own: operator.NewTenant(t, "acme")}
	receiver := testkit.NewReceiver(t, nil)
	ours := "/v1/webhooks/" + n.own.Subscribe(t, receiver.URL, object{"secret": secret}).Text("id")
	n.send(t, "a", object{})
	if got := receiver.Wait(t, 1)[0]; !verifies(secret, got) || string(got.Body) != `{"n":1}` {
		t.Errorf("the receiver got %v %s", got.Header, got.Body)
	}

	has(t, n.own.Want(t, 200, "PATCH", ours, object{"format": "envelope"}), "format", "envelope")
	has(t, n.own.Want(t, 200, "PATCH", ours, object{"description": "Kept"}), "format", "envelope")
	has(t, n.own.Want(t, 200, "PATCH", ours, object{"format": nil}), "format", "raw")
	trial := object{"transform": "function handler(w) { return w }", "event": "a", "data": object{"n": 1}}
	has(t, n.own.Want(t, 200, "POST", "/v1/transforms/try", trial), "body", `{"n":1}`)
}
