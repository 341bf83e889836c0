package access_test

import (
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
)

func TestBadTermsAreRefusedByName(t *testing.T) {
	f := start(t)
	bad := map[string][]access.LinkInput{
		"embed":           {{Embed: true}},
		"accounts":        {{Accounts: []string{}}, {Accounts: []string{" "}}},
		"session_seconds": {{SessionSeconds: new(59)}, {SessionSeconds: new(43201)}},
		"theme":           {{Theme: "blue"}},
	}
	for _, user := range []string{"", " u", "a\nb", "a\x00", "\xff", strings.Repeat("u", 201)} {
		bad["user"] = append(bad["user"], access.LinkInput{User: &user})
	}
	for _, address := range []string{
		"javascript:alert(1)", "JavaScript://a.test/%0aalert(1)", "data:text/html,x", "//a.test", "/settings", "https:a.test", "https:///a",
		"https://a.test/\r\nSet-Cookie: a=b", "https://a.test/?a\u2028b", " https://a.test", `https://a.test/\@b.test`, "https://u:p@a.test",
		"https://a.test/" + strings.Repeat("a", 2000),
	} {
		bad["return_url"] = append(bad["return_url"], access.LinkInput{ReturnURL: address})
	}
	for field, inputs := range bad {
		for _, in := range inputs {
			if err := fault.As(second(f.CreateLink(t.Context(), f.operator("acme"), in))); err == nil || err.Field != field {
				t.Errorf("%+v: %v, want a fault in %s", in, err, field)
			}
		}
	}
}

func TestALinksAccountsBindItsSessionAndTheKeysThatItMakes(t *testing.T) {
	f := start(t)
	ctx, mine := t.Context(), []string{"a"}
	wide := f.key(access.KeyInput{Scopes: f.TenantScopes(), Accounts: []string{"a", "b"}})
	f.want(second(f.CreateLink(ctx, f.caller(wide.Secret), access.LinkInput{Accounts: []string{"a", "c"}})), fault.InsufficientScope)

	for _, maker := range []*access.Caller{f.operator("acme"), f.caller(wide.Secret)} {
		before := maker.Profile().Accounts
		c := f.otherNode().session(f.followLink(maker, access.LinkInput{Scopes: f.TenantScopes(), Accounts: mine}))
		if got := must(c.Space(access.EventsRead))(t).Accounts; !slices.Equal(got, mine) || !slices.Equal(c.Profile().Accounts, mine) {
			t.Errorf("the session has the accounts %q", got)
		}
		for _, accounts := range [][]string{nil, {"a", "b"}} {
			f.want(second(f.CreateKey(ctx, c, access.KeyInput{Name: "k", Accounts: accounts})), fault.InsufficientScope)
		}
		f.want(second(f.CreateKey(ctx, c, access.KeyInput{Name: "k", Accounts: mine})), "")
		f.want(second(f.RotateKey(ctx, c, wide.ID, access.RotateInput{})), fault.NotFound)
		if !slices.Equal(maker.Profile().Accounts, before) {
			t.Error("the link narrowed its maker")
		}
	}
}

func TestASessionLastsAsLongAsItsLinkSaysAndThenLeadsBack(t *testing.T) {
	f := start(t)
	const back = "https://app.test/settings"
	b := f.followLink(f.operator("acme"), access.LinkInput{SessionSeconds: new(60), ReturnURL: back})
	f.pass(59 * time.Second)
	f.session(b)
	f.pass(time.Second)
	f.want(second(f.AdmitSession(b.request("GET"))), fault.TokenExpired)

	for _, want := range []string{back, ""} {
		f.pass(6 * 24 * time.Hour)
		f.want(f.Prune(t.Context()), "")
		if got := f.otherNode().LastTerms(b.request("GET")).ReturnURL; got != want || b.cookie.MaxAge < 6*24*3600 {
			t.Errorf("the cookie %v leads to %q, want %q", b.cookie, got, want)
		}
	}
}

func TestEndingAPersonsSessionsReachesOnlyWhatTheCallerMay(t *testing.T) {
	f := start(t)
	ctx, user := t.Context(), access.LinkInput{User: new("u")}
	f.putTenant("globex", access.TenantInput{})
	key := func(in access.KeyInput) *access.Caller {
		in.Scopes = []string{"webhooks:write"}
		return f.caller(f.key(in).Secret)
	}
	live, test, narrow := key(access.KeyInput{}), key(access.KeyInput{Environment: "test"}), key(access.KeyInput{Accounts: []string{"a"}})
	sessions := map[string]browser{
		"test":         f.followLink(test, user),
		"narrow":       f.followLink(live, access.LinkInput{User: new("u"), Accounts: []string{"a"}}),
		"live":         f.followLink(live, user),
		"operator's":   f.followLink(f.operator("acme"), user),
		"other tenant": f.followLink(f.operator("globex"), user),
		"someone else": f.followLink(live, access.LinkInput{User: new("U")}),
	}
	unused := f.linkToken(live, user)
	f.want(f.EndSessions(ctx, f.session(sessions["live"]), "u"), fault.InsufficientScope)

	for _, step := range []struct {
		caller *access.Caller
		ends   []string
	}{
		{test, []string{"test"}}, {narrow, []string{"narrow"}}, {f.operator(""), []string{"operator's", "other tenant"}}, {live, []string{"live"}},
	} {
		f.want(second(f.PeekLink(request("GET"), unused)), "")
		f.want(f.EndSessions(ctx, step.caller, "u"), "")
		for name, b := range sessions {
			_, err := f.AdmitSession(b.request("GET"))
			if ended := fault.Is(err, fault.TokenExpired); ended != slices.Contains(step.ends, name) {
				t.Errorf("after ending %q, the session %q gets %v", step.ends, name, err)
			} else if ended {
				delete(sessions, name)
			}
		}
	}
	f.want(f.SignInWithLink(httptest.NewRecorder(), request("POST"), unused), fault.TokenExpired)

	theirs := f.followLink(f.operator("globex"), user)
	f.want(f.EndSessions(ctx, f.operator("acme"), "u"), "")
	f.session(theirs)
}

func TestTheHistoryNamesTheUserUntilTheTenantIsErased(t *testing.T) {
	f := start(t)
	ctx, in := t.Context(), access.LinkInput{User: new("user-canary")}
	b := f.followLink(f.operator("acme"), in)
	f.linkToken(f.operator("acme"), in)
	f.Record(f.operator("acme"), request("GET"), access.Outcome{})
	f.Record(f.session(b), request("POST"), access.Outcome{})
	f.want(f.Flush(ctx), "")
	lines := must(f.History(ctx, f.operator("acme"), page.Request{}))(t).Data
	for _, line := range lines {
		if named := line.User != nil && *line.User == *in.User; named != (line.Method == "POST") || len(lines) != 2 {
			t.Errorf("the history has %+v", line)
		}
	}

	must(f.db.Exec(ctx, `ANALYZE sealpost.sessions, sealpost.portal_links, sealpost.request_history`))(t)
	f.want(f.EraseTenant(ctx, f.operator(""), "acme"), "")
	for _, table := range []string{"sessions", "portal_links", "request_history"} {
		if n := f.count(table + ` x WHERE x::text LIKE '%canary%'`); n != 0 {
			t.Errorf("%s has the user %d times", table, n)
		}
	}
	var samples int
	f.want(f.db.QueryRow(ctx, `SELECT count(*) FROM pg_stats WHERE schemaname = 'sealpost' AND attname = 'user_id'`).Scan(&samples), "")
	if samples != 0 {
		t.Errorf("PostgreSQL keeps %d samples of users' ids", samples)
	}
}
