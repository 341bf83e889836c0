package access_test

import (
	"context"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
)

var unknownKey = "ak_live_" + strings.Repeat("0", 64)

func TestTheFirstCredentialPresentDecides(t *testing.T) {
	f := start(t)
	key := f.key(access.KeyInput{}).Secret
	for name, c := range map[string]struct {
		headers []string
		want    fault.Code
	}{
		"header":                  {[]string{"X-API-Key", " " + key + " "}, ""},
		"bearer":                  {[]string{"Authorization", "bearer  " + key}, ""},
		"header over bad bearer":  {[]string{"X-API-Key", key, "Authorization", "Bearer ak_x"}, ""},
		"bad header over bearer":  {[]string{"X-API-Key", "x", "Authorization", "Bearer " + key}, fault.Unauthorized},
		"someone else's bearer":   {[]string{"Authorization", "Bearer eyJhbGci"}, fault.Unauthorized},
		"nothing":                 {nil, fault.Unauthorized},
		"unknown":                 {[]string{"X-API-Key", unknownKey}, fault.Unauthorized},
		"upper case":              {[]string{"X-API-Key", key[:8] + strings.ToUpper(key[8:])}, fault.Unauthorized},
		"too long":                {[]string{"X-API-Key", key + "0"}, fault.Unauthorized},
		"relabelled":              {[]string{"X-API-Key", "ak_root_" + key[8:]}, fault.Unauthorized},
		"a key as session cookie": {[]string{"Cookie", "__Host-sealpost_session=" + key}, fault.Unauthorized},
	} {
		_, _, err := f.Admit(request("GET", c.headers...), access.Need{Scope: access.AnyKey})
		if c.want == "" && err != nil || c.want != "" && !fault.Is(err, c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestAnUndeclaredScopeAdmitsNobody(t *testing.T) {
	f := start(t)
	_, _, err := f.Admit(request("GET", "X-API-Key", f.root), access.Need{})
	f.want(err, fault.InsufficientScope)
}

func TestKeysStayInTheirTenantAndEnvironment(t *testing.T) {
	f := start(t)
	f.putTenant("globex", access.TenantInput{})
	live, test := f.key(access.KeyInput{}).Secret, f.key(access.KeyInput{Environment: "test"}).Secret
	guarded := f.key(access.KeyInput{Environment: "TEST", RequireSandboxHeader: true}).Secret

	f.want(f.admit(live, "X-Tenant", "acme"), "")
	f.want(f.admit(live, "X-Tenant", "globex"), fault.NotFound)
	f.want(f.admit(live, "X-Env", "sandbox"), fault.InvalidRequest)
	f.want(f.admit(test), "")
	f.want(f.admit(test, "X-Env", "live"), fault.InvalidRequest)
	f.want(f.admit(guarded), fault.SandboxHeaderRequired)
	f.want(f.admit(guarded, "X-Env", "Sandbox"), "")
	f.want(f.admit(f.root, "X-Tenant", "nobody"), fault.NotFound)
	f.want(f.admit(f.root, "X-Tenant", "\xff"), fault.NotFound)
	f.want(f.admit(f.root, "X-Tenant", "acme", "X-Env", "sandbx"), fault.InvalidRequest)
	f.want(second(f.operator("").Space(access.EventsRead)), fault.InvalidRequest)

	sandbox := must(f.Authenticate(t.Context(), access.Credentials{Key: f.root, Tenant: "acme", Environment: "sandbox"}))(t)
	space := func(c *access.Caller) int64 { return must(c.Space(access.EventsRead))(t).ID }
	if space(sandbox) != space(f.caller(test)) || space(f.operator("acme")) != space(f.caller(live)) ||
		space(sandbox) == space(f.caller(live)) {
		t.Error("the operator and the tenant's keys disagree on the spaces")
	}
}

func TestSuspensionAndPlanNoneStopKeysButNotTheOperator(t *testing.T) {
	f := start(t)
	key := f.key(access.KeyInput{}).Secret
	f.want(f.admit(key), "")
	f.putTenant("acme", access.TenantInput{Status: patch.Set("Suspended")})
	f.want(f.admit(key), fault.TenantSuspended)
	f.want(f.admit(f.root, "X-Tenant", "acme"), "")
	f.putTenant("acme", access.TenantInput{Status: patch.Reset[string](), Plan: patch.Set("none")})
	f.want(f.admit(key), fault.PlanRequired)
	f.plan("free")
	f.want(f.admit(key), "")
	if want := []string{"acme suspended", "acme active"}; !slices.Equal(f.deliveries.calls, want) {
		t.Errorf("delivery was told %q, want %q", f.deliveries.calls, want)
	}
}

func TestAChangeBindsThisNodeAtOnceAndOthersWithinASecond(t *testing.T) {
	f := start(t)
	idle, busy := f.otherNode(), f.otherNode()
	key := f.key(access.KeyInput{})
	for _, node := range []*fixture{f, idle, busy} {
		f.want(node.admit(key.Secret), "")
	}
	f.revoke(key)
	deadline := time.Now().Add(time.Second)
	f.want(f.admit(key.Secret), fault.TokenExpired)
	// More changes than the nodes are told of one by one.
	for i := range 40 {
		f.putTenant("other", access.TenantInput{Name: patch.Set(fmt.Sprint(i))})
	}
	for time.Now().Before(deadline) {
		_ = busy.admit(key.Secret)
		time.Sleep(10 * time.Millisecond)
	}
	f.want(busy.admit(key.Secret), fault.TokenExpired)
	f.want(idle.admit(key.Secret), fault.TokenExpired)
}

func TestAKeyWithoutALimitCostsNoQueryPerRequest(t *testing.T) {
	f := start(t)
	key := f.key(access.KeyInput{}).Secret
	started := time.Now()
	queries := f.queries(func() {
		for range 2000 {
			f.want(f.admit(key), "")
			f.want(f.admit(f.root, "X-Tenant", "acme"), "")
		}
	})
	if most := 8 + int64(5*time.Since(started).Seconds()); queries > most {
		t.Errorf("%d queries for 4000 requests", queries)
	}
}

func TestWatchEndsWithTheKeyOnAnotherNode(t *testing.T) {
	f := start(t)
	other, key := f.otherNode(), f.key(access.KeyInput{})
	watched, stop := other.Watch(t.Context(), other.caller(key.Secret))
	defer stop()
	f.revoke(key)
	<-watched.Done()
	f.want(context.Cause(watched), fault.TokenExpired)
}

func TestScopesIncludeReadsAndFollowAliases(t *testing.T) {
	f := start(t, func(cfg *access.Config) {
		cfg.ExtraScopes = []string{"tasks:read", " Tasks:Write"}
		cfg.ScopeAliases = []string{"tasks:trigger=tasks:write"}
	})
	key := f.key(access.KeyInput{Scopes: []string{"WEBHOOKS:manage", "webhooks:write", "tasks:trigger"}})
	if want := []string{"webhooks:write", "tasks:write"}; !slices.Equal(key.Scopes, want) {
		t.Errorf("got %q, want %q", key.Scopes, want)
	}
	c := f.caller(key.Secret)
	f.want(f.Check(c, []string{"tasks:read,webhooks:read", "tasks:trigger"}, ""), "")
	f.want(f.Check(c, []string{"tasks:read", "events:read"}, ""), fault.InsufficientScope)
	f.want(f.Check(c, []string{"tasks:wirte"}, ""), fault.InvalidRequest)
	f.want(f.Check(c, []string{""}, ""), fault.InvalidRequest)
	f.want(f.Check(f.operator(""), []string{"tasks:write"}, ""), "")
	f.want(f.caller(f.key(access.KeyInput{}).Secret).Require(access.WebhooksWrite), fault.InsufficientScope)

	test := f.caller(f.key(access.KeyInput{Environment: "test", Scopes: []string{"tasks:write"}}).Secret)
	f.want(f.Check(test, nil, ""), "")
	f.want(f.Check(test, []string{"tasks:write"}, ""), fault.InsufficientScope)
	f.want(f.Check(test, []string{"tasks:write"}, "test"), "")
}

func TestABadSettingIsNamed(t *testing.T) {
	for _, c := range []struct {
		cfg  access.Config
		want string
	}{
		{access.Config{ExtraScopes: []string{"tasks write"}}, "SEALPOST_EXTRA_SCOPES"},
		{access.Config{ScopeAliases: []string{"old"}}, "SEALPOST_SCOPE_ALIASES"},
		{access.Config{ScopeAliases: []string{"old=tasks:write"}}, "SEALPOST_SCOPE_ALIASES"},
		{access.Config{ScopeAliases: []string{"events:read=keys:write"}}, "SEALPOST_SCOPE_ALIASES"},
		{access.Config{PublicURL: "hooks.test"}, "SEALPOST_PUBLIC_URL"},
	} {
		if _, err := access.New(nil, nil, c.cfg); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c.cfg, err)
		}
	}
}

func TestForwardedHeadersCountOnlyFromTrustedProxies(t *testing.T) {
	svc := must(access.New(nil, nil, access.Config{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}))(t)
	const proto, hops = "X-Forwarded-Proto", "X-Forwarded-For"
	for _, c := range []struct {
		peer    string
		headers []string
		allowed bool
		address string
	}{
		{"127.0.0.1:1", nil, true, "127.0.0.1"},
		{"[::ffff:127.0.0.1]:1", nil, true, "127.0.0.1"},
		{"[::1]:1", []string{hops, "203.0.113.9"}, false, "::1"},
		{"127.0.0.1:1", []string{"Forwarded", "proto=https"}, false, "127.0.0.1"},
		{"127.0.0.1:1", []string{proto, "https"}, false, "127.0.0.1"},
		{"203.0.113.1:1", []string{proto, "https", hops, "127.0.0.1"}, false, "203.0.113.1"},
		{"192.0.2.1:1", nil, false, "192.0.2.1"},
		{"192.0.2.1:1", []string{proto, "HTTPS", hops, "198.51.100.1, 203.0.113.9:77", hops, "192.0.2.2"}, true, "203.0.113.9"},
		{"192.0.2.1:1", []string{proto, "https, http", hops, "unknown"}, false, "192.0.2.1"},
	} {
		r := request("GET", c.headers...)
		r.TLS, r.RemoteAddr = nil, c.peer
		if err, address := svc.RequireHTTPS(r), svc.ClientAddress(r); (err == nil) != c.allowed || address.String() != c.address {
			t.Errorf("%+v: got %v from %s", c, err, address)
		}
	}
	plain := request("GET")
	plain.TLS = nil
	if svc.RequireHTTPS(request("GET")) != nil || must(access.New(nil, nil, access.Config{AllowHTTP: true}))(t).RequireHTTPS(plain) != nil {
		t.Error("TLS, or plain HTTP with AllowHTTP, was refused")
	}
}

func TestSafePathHidesSecretsAndControlCharacters(t *testing.T) {
	for raw, want := range map[string]string{
		"/v1/webhooks/wh_1?api_key=ak_live_abc": "/v1/webhooks/wh_1",
		"/v1/keys/ak%5Flive_abc/rotate":         "/v1/keys/ak_live_REDACTED",
		"/v1/webhooks/whsec_ab/cd":              "/v1/webhooks/whsec_REDACTED",
		"/console/enter/abc":                    "/console/enter/REDACTED",
		"/v1/%00%0a%ff":                         "/v1/%00%0A%FF",
	} {
		if got := access.SafePath(must(url.Parse(raw))(t)); got != want {
			t.Errorf("%s: got %s, want %s", raw, got, want)
		}
	}
}
