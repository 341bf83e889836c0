package console_test

import (
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/console"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// routePaths makes one of each thing, and returns a function that fills a route's pattern with it.
func (s *site) routePaths() func(pattern string) (method, path string) {
	sub := s.api.Subscribe(s.t, "https://receiver.example", nil).Text("id")
	event := s.api.Publish(s.t, "a.b", `{}`)
	ids := map[string]string{
		"subscriptions": sub, "events": event, "tenants": "acme",
		"deliveries": s.api.Do(s.t, "GET", "/v1/deliveries", nil).Text("data.0.id"),
		"keys":       s.api.Want(s.t, http.StatusCreated, "POST", "/v1/keys", object{"name": "spare"}).Text("id"),
	}
	replay := s.api.Want(s.t, http.StatusAccepted, "POST", "/v1/webhooks/"+sub+"/replay", object{"since": 1}).Text("id")
	return func(pattern string) (method, path string) {
		method, path, _ = strings.Cut(strings.Replace(pattern, "{replay}", replay, 1), " ")
		for section, id := range ids {
			path = strings.Replace(path, section+"/{id}", section+"/"+id, 1)
		}
		return method, path
	}
}

func (v *visitor) csrf() url.Values {
	_, values := v.get("/console/nowhere").fill("Sign out")
	return values
}

func TestAReadOnlySessionSeesNoControlsAndCannotPost(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	fill := s.routePaths()
	v := s.visit("webhooks:read", "events:read", "keys:read", "logs:read")
	csrf := v.csrf()
	for pattern, scope := range console.SessionRoutes() {
		method, path := fill(pattern)
		if method == "POST" || strings.HasSuffix(scope, ":write") || scope == "tenants:read" {
			v.do(method, path, csrf).want(http.StatusForbidden, "Not allowed")
			continue
		}
		d := v.get(path).want(http.StatusOK)
		for _, form := range d.elements("form") {
			if attr(form, "method") == "post" && attr(form, "action") != "/console/sign-out" {
				t.Errorf("%s has a form for %s", path, attr(form, "action"))
			}
		}
		for _, link := range d.elements("a") {
			if to := attr(link, "href"); strings.HasPrefix(to, "/") && v.get(to).StatusCode != http.StatusOK {
				t.Errorf("%s links to %s, which the session cannot open", path, to)
			}
		}
	}
}

func TestEveryRouteRefusesStrangersAndForgeries(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	fill := s.routePaths()
	operator := s.signIn(s.Operator.Key)
	operator.get("/console/deliveries").press("Continue", "tenant", "acme").want(http.StatusOK, "Deliveries")
	neighbour := s.signIn(s.Operator.NewTenant(t, "other", "webhook-secrets:read").Key)
	noRights := s.stranger()
	noRights.get(s.link([]string{}...)).press("Open the console").want(http.StatusForbidden)

	for pattern, scope := range console.SessionRoutes() {
		method, path := fill(pattern)
		s.stranger().do(method, path, nil).want(http.StatusOK, "Sign in to the console")
		noRights.do(method, path, noRights.csrf()).want(http.StatusForbidden)
		if strings.Contains(pattern, "{id}") && !strings.HasPrefix(scope, "tenants") {
			neighbour.do(method, path, neighbour.csrf()).want(http.StatusNotFound, "Not found")
		}
		if strings.Contains(pattern, "{id}") {
			operator.do(method, strings.Replace(pattern[len(method)+1:], "{id}", "no%00such%FF", 1), operator.csrf()).want(http.StatusNotFound, "Not found")
		}
		if method == "POST" {
			operator.do(method, path, nil).want(http.StatusForbidden, "CSRF token")
			operator.do(method, path, operator.csrf(), "Sec-Fetch-Site", "cross-site").want(http.StatusForbidden, "another site")
			continue
		}
		d := operator.get(path).want(http.StatusOK)
		if policy := d.Header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") ||
			strings.Contains(policy, "unsafe") || d.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("%s has the headers %v", path, d.Header)
		}
		if d.Header.Get("Content-Disposition") == "" {
			d.want(http.StatusOK, "Live environment").lacks(" style=", "<style", "<script>", "ZgotmplZ", "<no value>")
		}
	}
}

func TestALinkOpensOnceOnAnyNode(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	link := s.link("webhooks:read")
	s.stranger().do("HEAD", link, nil).want(http.StatusOK)
	s.stranger().get(link).want(http.StatusOK, "Webhooks for acme", "Live environment")
	s.stranger().do("POST", link, nil, "Sec-Fetch-Site", "cross-site").want(http.StatusForbidden)

	v, late := s.stranger(), s.stranger().get(link)
	v.get(link+"?next=/console/deliveries%3Fstatus%3Dfailed").press("Open the console").want(http.StatusOK, "No deliveries match")
	late.press("Open the console").want(http.StatusUnauthorized, "used or has expired")
	s.stranger().get(link).want(http.StatusUnauthorized, "used or has expired")

	v.origin = testnode.Start(t, testnode.On(s.DatabaseURL), sendsNothing).URL
	v.get("/console").want(http.StatusOK, "Overview").press("Sign out")
	v.get("/console").want(http.StatusOK, "Sign in to the console")
	if token := link[strings.LastIndexByte(link, '/'):]; strings.Contains(s.Log.String(), token) {
		t.Error("the log holds the link's token")
	}
}

func TestSigningInWithAKey(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	wrong := s.api.Key[:len(s.api.Key)-1] + "x"
	refused := s.stranger().get("/console/deliveries?status=failed").press("Sign in", "key", wrong).want(http.StatusUnauthorized).lacks(wrong)
	if fault := refused.text("about-key"); !strings.Contains(fault, "malformed") {
		t.Errorf("beside the field: %q", fault)
	}
	if d := refused.press("Sign in", "key", " SEALPOST_API_KEY='"+s.api.Key+"'\n"); d.path() != "/console/deliveries?status=failed" {
		t.Errorf("signing in led to %s", d.path())
	}
	elsewhere := testkit.NewReceiver(t, nil).URL + "/console/keys"
	for _, next := range []string{elsewhere, strings.TrimPrefix(elsewhere, "http:"), "/console/../v1/me", `/console/..\v1\me`, "/console/%2e%2e/v1/me"} {
		if d := s.stranger().get("/console").press("Sign in", "key", s.api.Key, "next", next); d.path() != "/console" {
			t.Errorf("next=%s led to %s", next, d.path())
		}
	}
	events := s.api.Want(t, http.StatusCreated, "POST", "/v1/keys", object{"name": "e", "scopes": []string{"events:read"}, "environment": "test"})
	s.signIn(events.Text("key")).get("/console").want(http.StatusOK, "No events yet", "Test environment").lacks("/console/deliveries", "/console/keys")
}

func TestOneTenantCannotCrowdOutAnother(t *testing.T) {
	t.Parallel()
	s, release := newSite(t), make(chan struct{})
	receiver := testkit.NewReceiver(t, testkit.Hold(release))
	id := s.api.Subscribe(t, receiver.URL, object{"timeout_seconds": 60}).Text("id")
	v := s.signIn(s.api.Key)
	sender := testkit.API{URL: s.URL, Client: v.client}.With(access.CSRFHeader, v.csrf().Get(access.CSRFField))
	var tests sync.WaitGroup
	for range console.MaxUnderWay {
		tests.Go(func() { sender.Try("POST", "/console/subscriptions/"+id+"/test", nil) })
	}
	receiver.Wait(t, console.MaxUnderWay)
	v.get("/console").want(http.StatusTooManyRequests, "Reload this page")
	s.signIn(s.Operator.NewTenant(t, "other").Key)
	close(release)
	tests.Wait()
	v.get("/console").want(http.StatusOK)
}

func TestCookiesAreSafeOverHTTPS(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing, func(cfg *server.Config) { cfg.Access.PublicURL = "https://hooks.example" })
	post := func(path string, form url.Values, cookies ...*http.Cookie) *http.Cookie {
		req, _ := http.NewRequest("POST", s.URL+path, strings.NewReader(form.Encode()))
		req.Host = "hooks.example"
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		for _, cookie := range cookies {
			req.AddCookie(cookie)
			caller, err := s.Access.AdmitSession(&http.Request{Method: "GET", Host: req.Host, Header: req.Header})
			if err != nil {
				t.Fatal(err)
			}
			req.Header.Set(access.CSRFHeader, caller.CSRFToken())
		}
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err != nil || len(resp.Cookies()) != 1 {
			t.Fatalf("%s: %v, %v", path, resp, err)
		}
		defer resp.Body.Close()
		if c := resp.Cookies()[0]; !c.Secure || !c.HttpOnly || c.SameSite < http.SameSiteLaxMode || c.SameSite == http.SameSiteNoneMode {
			t.Errorf("%s set %v", path, c)
		}
		return resp.Cookies()[0]
	}
	post("/console/keys/new", url.Values{"name": {"new"}}, post("/console/sign-in", url.Values{"key": {s.api.Key}}))
}

func TestTheOperatorManagesAndSwitchesTenants(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	v := s.signIn(s.Operator.Key)
	form := v.get("/console").want(http.StatusOK, "No tenant").follow("New tenant")
	form.press("Create tenant", "id", "acme", "plan", "free").want(http.StatusConflict, "has this id already")
	form.press("Create tenant", "id", "a b").want(http.StatusBadRequest, "without spaces")
	form.press("Create tenant", "id", "new", "name", "Globex").want(http.StatusOK, "Tenant created").
		press("Search", "q", "glob").lacks("acme").follow("Edit").press("Save changes", "plan", "pro")
	if got := s.Operator.Do(t, "GET", "/v1/tenants/new", nil); got.Text("name") != "Globex" || got.Text("plan") != "pro" {
		t.Errorf("got %s", got.Body)
	}

	s.api.Subscribe(t, "https://live.example", nil)
	v.get("/console/subscriptions").press("Continue", "tenant", "nobody").want(http.StatusNotFound, "No tenant has this id")
	live := v.get("/console/subscriptions").press("Continue", "tenant", "acme").want(http.StatusOK, "live.example", "Live environment")
	stale := live.follow("New subscription")
	live.press("to test").want(http.StatusOK, "No subscriptions yet", "Test environment")
	stale.press("Create subscription", "url", "https://a.example", "events", "*").want(http.StatusForbidden, "switched tenant")

	erase := v.get("/console/tenants/new/edit").follow("Erase")
	erase.press("Erase the tenant", "confirm", "acme").want(http.StatusBadRequest, "Does not match")
	erase.press("Erase the tenant", "confirm", "new").want(http.StatusOK, "Tenant erased").lacks("Globex")
}

func TestKeysAreShownOnceRotatedAndRevoked(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	v := s.signIn(s.api.Key)
	form := v.get("/console/keys").follow("New key")
	form.press("Create the key", "name", "kept", "expires_at", "2001-01-01T00:00").want(http.StatusBadRequest, "Is in the past")
	list := form.press("Create the key", "name", "job", "accounts", "a, b", "expires_at", "2099-01-02T03:04", "rate_limit_per_minute", "500")
	first := s.api.WithKey(list.text("secret"))
	me := first.Want(t, http.StatusOK, "GET", "/v1/me", nil)
	if me.Text("expires_at") != "2099-01-02T03:04:00Z" || me.Len("accounts") != 2 || me.Len("scopes") != 2 || me.Int("rate_limit_per_minute") != 500 {
		t.Errorf("got %s", me.Body)
	}
	list = v.get(list.path()).lacks(first.Key).follow("Rotate").press("Rotate the key", "grace_seconds", "0")
	second := s.api.WithKey(list.text("secret"))
	first.Want(t, http.StatusUnauthorized, "GET", "/v1/me", nil)
	second.Want(t, http.StatusOK, "GET", "/v1/me", nil)
	list.follow("Revoke").press("Revoke the key").want(http.StatusOK, "Key revoked")
	second.Want(t, http.StatusUnauthorized, "GET", "/v1/me", nil)

	// What is left is the session's own key, whose successor nobody would get to see.
	v.get("/console/keys").follow("Rotate").press("Rotate the key", "grace_seconds", "0").want(http.StatusBadRequest, "session would end")
	s.Access.Flush(t.Context())
	v.get("/console/requests").want(http.StatusOK, "POST /console/keys/new", "GET /v1/me").lacks("GET</strong> /console")
}
