package console_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
)

func (d *document) framableBy(want string) *document {
	d.t.Helper()
	policy := d.Header.Get("Content-Security-Policy")
	if !strings.HasSuffix(policy, "; frame-ancestors "+want) || !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		d.t.Errorf("%s has the policy %s", d.path(), policy)
	}
	return d
}

func TestFramesAndAnOrdinarySessionShareABrowser(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing, framedBy(appOrigin))
	v := s.stranger()
	open := func(link string) *document { return v.get(link).press("Open the console").want(http.StatusOK) }
	firstLink := s.linkWith(object{"embed": true, "user": "first", "scopes": everyScope, "theme": "dark"})
	first := open(firstLink).framableBy(appOrigin).lacks("Sign out", `class="logo"`)
	v.get("/console").want(http.StatusOK, "Sign in to the console").framableBy("'none'")
	testkit.API{URL: s.URL, Client: v.client}.Want(t, http.StatusUnauthorized, "GET", "/v1/me", nil)

	second := open(s.linkWith(object{"embed": true, "user": "second", "scopes": []string{"events:read"}}))
	open(s.link("logs:read")).want(http.StatusOK, "Sign out").framableBy("'none'")
	v.get(second.path()).want(http.StatusOK, "No events yet").lacks("API keys", "data-theme")
	keys := v.get(first.path()).follow("API keys").follow("New key").press("Create the key", "name", "k")
	if keys.text("secret") == "" || attr(keys.elements("html")[0], "data-theme") != "dark" {
		t.Errorf("the first frame shows %s", keys.source)
	}
	s.Access.Flush(t.Context())
	v.get("/console/requests").want(http.StatusOK, "POST /console/keys/new", "first")

	// A used link leads its own browser back to its session, and nobody else.
	v.get(firstLink+"?next=/console/keys").want(http.StatusOK, "API keys", "New key")
	s.stranger().get(firstLink).want(http.StatusUnauthorized, "Your session has ended").framableBy(appOrigin)

	s.api.Want(t, http.StatusNoContent, "DELETE", "/v1/portal-sessions?user=first", nil)
	v.get(first.path()).want(http.StatusUnauthorized, "Your session has ended")
	v.get(second.path()).want(http.StatusOK)
}

func TestAFrameTakesNoOtherSessionAndNoForgery(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing, framedBy(appOrigin))
	v, link := s.stranger(), s.linkWith(object{"embed": true, "scopes": everyScope})
	s.stranger().get(link).want(http.StatusOK).framableBy(appOrigin)
	s.stranger().do("POST", link, nil, "Sec-Fetch-Site", "cross-site").want(http.StatusForbidden)
	for _, next := range []string{strings.TrimPrefix(link, s.URL), "/console/frame/" + strings.Repeat("0", 24) + strings.TrimPrefix(link, s.URL+"/console")} {
		if d := s.stranger().get("/console").press("Sign in", "key", s.api.Key, "next", next); d.path() != "/console" {
			t.Errorf("signing in led to someone else's link: %s", d.path())
		}
	}
	s.stranger().do("POST", link, url.Values{"probe": {"1"}}).want(http.StatusOK, "Open in a new tab")
	home := v.get(link).press("Open the console").want(http.StatusOK, "Overview")
	frame := home.path()

	_, form := v.get(frame + "/keys/new").fill("Create the key")
	v.do("POST", frame+"/keys/new", url.Values{"name": {"k"}}).want(http.StatusForbidden, "CSRF token")
	v.do("POST", frame+"/keys/new", form, "Sec-Fetch-Site", "cross-site").want(http.StatusForbidden, "another site")

	ordinary := s.signIn(s.api.Key)
	token := ordinary.client.Jar.Cookies(home.Request.URL)[0].Value
	ordinary.get(frame, "Cookie", "sealpost_frame="+token).want(http.StatusUnauthorized).lacks("Overview")
	own := v.client.Jar.Cookies(home.Request.URL)[0].Value
	s.stranger().get(frame, "Cookie", "sealpost_frame="+own).want(http.StatusOK)
	s.stranger().get("/console/frame/"+strings.Repeat("0", 24), "Cookie", "sealpost_frame="+own).want(http.StatusUnauthorized)
	s.stranger().get("/console", "Cookie", "sealpost_session="+own).want(http.StatusOK, "Sign in to the console")

	v.get(frame + "/sign-in").want(http.StatusUnauthorized).lacks("API key")
	s.stranger().do("POST", frame+"/sign-in", url.Values{"key": {s.api.Key}}).want(http.StatusUnauthorized)
	_, plain, _ := strings.Cut(s.link("webhooks:read"), "/console")
	v.get(frame + plain).want(http.StatusOK).framableBy("'none'").lacks("data-open")
}

func TestAFramesCookiesArePartitionedOverHTTPS(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing, framedBy(appOrigin), func(cfg *server.Config) { cfg.Access.PublicURL = "https://hooks.example" })
	req, _ := http.NewRequest("POST", strings.Replace(s.linkWith(object{"embed": true}), "https://hooks.example", s.URL, 1), nil)
	req.Host = "hooks.example"
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	for _, c := range resp.Cookies() {
		if !c.Secure || !c.HttpOnly || !c.Partitioned || c.SameSite != http.SameSiteNoneMode {
			t.Errorf("it set %v", c)
		}
	}
	if cookies := resp.Cookies(); len(cookies) == 0 || cookies[0].Path != resp.Header.Get("Location") {
		t.Errorf("it set %v and leads to %s", cookies, resp.Header.Get("Location"))
	}
}

func TestAnEndedSessionGoesToItsReturnURL(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing, framedBy(appOrigin))
	app := testkit.NewReceiver(t, testkit.Statuses(http.StatusOK))
	back := app.URL + "/settings?tab=a&b=%0d%0a"
	open := func(embed bool) *document {
		link := s.linkWith(object{"embed": embed, "user": "u", "return_url": back})
		return s.stranger().get(link).press("Open the console")
	}
	tab, frame := open(false), open(true)
	if to := attr(tab.labelled("a", "Back"), "href"); to != back {
		t.Errorf("the way back is %s", to)
	}
	s.api.Want(t, http.StatusNoContent, "DELETE", "/v1/portal-sessions?user=u", nil)

	tab.get("/console", "X-Console-Refresh", "1").want(http.StatusUnauthorized)
	inFrame := frame.get(frame.path(), "Sec-Fetch-Dest", "iframe").want(http.StatusUnauthorized, "Your session has ended")
	if link := inFrame.labelled("a", "Back"); attr(link, "href") != back || attr(link, "target") != "_top" {
		t.Errorf("the frame shows %s", inFrame.source)
	}
	for _, d := range []*document{tab.get("/console/deliveries"), frame.get(frame.path(), "Sec-Fetch-Dest", "document")} {
		if d.Request.URL.String() != back {
			t.Errorf("an ended session went to %s", d.Request.URL)
		}
	}
	tab.get("/console").want(http.StatusOK, "Sign in to the console")
}
