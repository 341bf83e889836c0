package access_test

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
)

// browser holds the cookie that a response set.
type browser struct{ cookie *http.Cookie }

func (b browser) request(method string, headers ...string) *http.Request {
	r := request(method, headers...)
	r.AddCookie(b.cookie)
	return r
}

func (f *fixture) browse(fn func(http.ResponseWriter) error) browser {
	f.t.Helper()
	w := httptest.NewRecorder()
	f.want(fn(w), "")
	return browser{must(http.ParseSetCookie(w.Header().Get("Set-Cookie")))(f.t)}
}

func (f *fixture) linkToken(c *access.Caller, in access.LinkInput) string {
	f.t.Helper()
	return path.Base(must(f.CreateLink(f.t.Context(), c, in))(f.t).URL)
}

func (f *fixture) followLink(c *access.Caller, in access.LinkInput) browser {
	return f.browse(func(w http.ResponseWriter) error { return f.SignInWithLink(w, request("POST"), f.linkToken(c, in)) })
}

func (f *fixture) paste(key string) browser {
	return f.browse(func(w http.ResponseWriter) error { return f.SignInWithKey(w, request("POST"), key) })
}

func (f *fixture) session(b browser) *access.Caller {
	f.t.Helper()
	return must(f.AdmitSession(b.request("GET")))(f.t)
}

func TestALinkCanBeLookedAtButUsedOnlyOnce(t *testing.T) {
	f := start(t)
	token := f.linkToken(f.operator("acme"), access.LinkInput{})
	if got := must(f.PeekLink(request("GET"), token))(t); got != (access.LinkTarget{Tenant: "acme", Environment: "live", Life: 12 * time.Hour}) {
		t.Errorf("it leads to %+v", got)
	}
	use := func(r *http.Request) error { return f.SignInWithLink(httptest.NewRecorder(), r, token) }
	f.want(use(request("GET")), fault.InsufficientScope)
	f.want(use(request("POST", "Sec-Fetch-Site", "cross-site")), fault.InsufficientScope)
	if got := parallel(8, func(int) error { return use(request("POST")) }); !maps.Equal(got, map[fault.Code]int{"": 1, fault.TokenExpired: 7}) {
		t.Errorf("parallel uses: %v", got)
	}
	token = f.linkToken(f.operator("acme"), access.LinkInput{})
	f.pass(15 * time.Minute)
	f.want(use(request("POST")), fault.TokenExpired)
}

func TestALinksSessionHasOnlyTheLinksRights(t *testing.T) {
	f := start(t)
	f.putTenant("globex", access.TenantInput{})
	f.plan("none")
	b := f.followLink(f.operator("acme"), access.LinkInput{})
	if c := b.cookie; !c.Secure || !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || !strings.HasPrefix(c.Name, "__Host-") {
		t.Errorf("the cookie is %v", c)
	}
	c := f.otherNode().session(b)
	if p := c.Profile(); p.Operator || !slices.Equal(p.Scopes, []string{"webhooks:write"}) || *p.Tenant != "acme" || p.RateLimitPerMinute == nil {
		t.Errorf("the session is %+v", p)
	}
	f.want(second(f.CreateLink(t.Context(), c, access.LinkInput{})), fault.InsufficientScope)
	f.want(f.Switch(httptest.NewRecorder(), b.request("POST"), c, "globex", ""), fault.InsufficientScope)
	for header, code := range map[[2]string]fault.Code{{"X-Tenant", "globex"}: fault.NotFound, {"X-Env", "sandbox"}: fault.InvalidRequest} {
		_, _, err := f.Admit(b.request("GET", header[:]...), access.Need{Scope: access.AnyKey, Global: true})
		f.want(err, code)
	}
	f.putTenant("acme", access.TenantInput{Status: patch.Set("suspended")})
	f.want(second(f.AdmitSession(b.request("GET"))), fault.TenantSuspended)
}

func TestALinkHasNoMoreThanItsMaker(t *testing.T) {
	f := start(t)
	ctx, end := t.Context(), f.now().Add(time.Minute)
	c := f.caller(f.key(access.KeyInput{Scopes: []string{"webhooks:write"}, Accounts: []string{"a"}, ExpiresAt: &end}).Secret)
	f.want(second(f.CreateLink(ctx, c, access.LinkInput{Scopes: []string{"keys:read"}})), fault.InsufficientScope)
	f.want(second(f.CreateLink(ctx, c, access.LinkInput{ExpiresInSeconds: new(61)})), fault.InsufficientScope)
	f.want(second(f.CreateLink(ctx, f.operator("acme"), access.LinkInput{Scopes: []string{"tenants:read"}})), fault.InvalidRequest)
	if link := must(f.CreateLink(ctx, c, access.LinkInput{}))(t); !link.ExpiresAt.Equal(end) {
		t.Errorf("the link lasts until %v", link.ExpiresAt)
	}
	if got := must(f.session(f.followLink(c, access.LinkInput{})).Space(access.WebhooksRead))(t).Accounts; !slices.Equal(got, []string{"a"}) {
		t.Errorf("the session has the accounts %q", got)
	}
	if f.session(f.followLink(f.operator("acme"), access.LinkInput{Scopes: []string{}})).Can(access.WebhooksRead) {
		t.Error("a link without scopes took its maker's")
	}
}

func TestSessionsEndWithTheirKeyTheirTimeOrSigningOut(t *testing.T) {
	f := start(t)
	key := f.key(access.KeyInput{Scopes: f.TenantScopes()})
	pasted, linked := f.paste(" "+key.Secret+"\n"), f.followLink(f.caller(key.Secret), access.LinkInput{})
	unused := f.linkToken(f.session(pasted), access.LinkInput{})
	f.session(linked)
	f.revoke(key)
	f.want(second(f.AdmitSession(pasted.request("GET"))), fault.TokenExpired)
	f.want(second(f.AdmitSession(linked.request("GET"))), fault.TokenExpired)
	f.want(second(f.PeekLink(request("GET"), unused)), fault.TokenExpired)

	for _, b := range []browser{f.paste(f.root), f.followLink(f.operator("acme"), access.LinkInput{})} {
		f.want(f.SignOut(httptest.NewRecorder(), b.request("POST")), fault.InsufficientScope)
		cleared := f.browse(func(w http.ResponseWriter) error {
			return f.SignOut(w, b.request("POST", access.CSRFHeader, f.session(b).CSRFToken()))
		})
		if f.want(second(f.AdmitSession(b.request("GET"))), fault.Unauthorized); cleared.cookie.MaxAge >= 0 {
			t.Error("the cookie was not cleared")
		}
	}

	old := f.paste(f.key(access.KeyInput{Environment: "test", RequireSandboxHeader: true}).Secret)
	f.session(old)
	f.pass(12 * time.Hour)
	f.want(second(f.AdmitSession(old.request("GET"))), fault.TokenExpired)
}

func TestChangesWithTheCookieNeedItsCSRFToken(t *testing.T) {
	f := start(t)
	b := f.paste(f.root)
	token, foreign := f.session(b).CSRFToken(), f.session(f.paste(f.root)).CSRFToken()
	for _, c := range []struct {
		headers []string
		want    fault.Code
	}{
		{nil, fault.InsufficientScope},
		{[]string{access.CSRFHeader, foreign}, fault.InsufficientScope},
		{[]string{access.CSRFHeader, token, "Origin", "https://evil.test"}, fault.InsufficientScope},
		{[]string{access.CSRFHeader, token, "Origin", "https://hooks.test"}, ""},
	} {
		_, _, err := f.Admit(b.request("DELETE", c.headers...), access.Need{Scope: access.AnyKey})
		f.want(err, c.want)
		f.want(second(f.AdmitSession(b.request("POST", c.headers...))), c.want)
	}
	form := b.request("POST", "Content-Type", "application/x-www-form-urlencoded")
	form.Body = io.NopCloser(strings.NewReader(access.CSRFField + "=" + token))
	f.want(second(f.AdmitSession(form)), "")
}

func TestAnOperatorsSwitchShowsOnEveryNodeAtOnceAndVoidsOpenForms(t *testing.T) {
	f := start(t)
	other, before := f.otherNode(), f.paste(f.root)
	c := other.session(before)
	f.want(f.Switch(httptest.NewRecorder(), before.request("POST"), c, "nobody", ""), fault.NotFound)
	after := f.browse(func(w http.ResponseWriter) error { return f.Switch(w, before.request("POST"), c, "acme", "test") })
	if got := other.session(after); got.Tenant() != "acme" || got.Environment() != "test" || !got.Operator() {
		t.Errorf("the session is %+v", got.Profile())
	}
	f.want(second(f.AdmitSession(after.request("POST", access.CSRFHeader, c.CSRFToken()))), fault.InsufficientScope)

	f.session(after)
	f.want(f.EraseTenant(t.Context(), f.operator(""), "acme"), "")
	if got := f.session(after); got.Tenant() != "" {
		t.Errorf("the session is still in %q", got.Tenant())
	}
}

func TestALinkKeepsToTheLimitOfTheOperatorKeyAndDoesNotShowThatKey(t *testing.T) {
	f := start(t)
	f.plan("enterprise")
	ctx := t.Context()
	limited := must(f.CreateKey(ctx, f.operator(""), access.KeyInput{Name: "k", Scopes: f.Scopes(), RateLimitPerMinute: new(5)}))(t)
	maker := must(f.Authenticate(ctx, access.Credentials{Key: limited.Secret, Tenant: "acme"}))(t)
	b := f.followLink(maker, access.LinkInput{Scopes: []string{"keys:write", "logs:read"}})
	c := f.session(b)
	f.want(second(f.CreateKey(ctx, c, access.KeyInput{Name: "k", Scopes: []string{}})), fault.InsufficientScope)
	got := parallel(8, func(int) error { return second(f.AdmitSession(b.request("POST", access.CSRFHeader, c.CSRFToken()))) })
	if !maps.Equal(got, map[fault.Code]int{"": 5, fault.RateLimited: 3}) {
		t.Errorf("changes in the console: %v", got)
	}

	f.Record(c, b.request("GET"), access.Outcome{Status: http.StatusOK})
	f.want(f.Flush(ctx), "")
	shown := func(c *access.Caller) string { return must(f.History(ctx, c, page.Request{}))(t).Data[0].KeyPrefix }
	if me := c.Profile(); me.KeyPrefix+me.KeyID != "" || shown(c) != "operator" || shown(maker) != limited.Prefix {
		t.Errorf("the customer sees %+v and %q, and the operator %q", me, shown(c), shown(maker))
	}
}
