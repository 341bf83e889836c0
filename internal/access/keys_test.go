package access_test

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestTheKeyLimitHoldsUnderParallelCreationAndRotation(t *testing.T) {
	f := start(t)
	ctx, op := t.Context(), f.operator("acme")
	create := func(int) error { return second(f.CreateKey(ctx, op, access.KeyInput{Name: "k"})) }
	if got := parallel(40, create); !maps.Equal(got, map[fault.Code]int{"": 25, fault.LimitReached: 15}) {
		t.Fatalf("creations: %v", got)
	}
	keys := must(f.Keys(ctx, op, page.Request{}))(t).Data
	rotate := func(i int) error { return second(f.RotateKey(ctx, op, keys[i%25].ID, access.RotateInput{})) }
	if got := parallel(50, rotate); !maps.Equal(got, map[fault.Code]int{"": 25, fault.Conflict: 25}) {
		t.Fatalf("rotations: %v", got)
	}
	keys = must(f.Keys(ctx, op, page.Request{}))(t).Data
	f.want(rotate(0), fault.LimitReached)
	f.pass(24 * time.Hour)
	f.want(rotate(0), "")
	f.want(create(0), fault.LimitReached)
	f.want(f.RevokeKey(ctx, op, keys[1].ID), "")
	f.want(create(0), "")
}

func TestRotationKeepsTheRightsAndEndsTheOldKeyAfterItsGrace(t *testing.T) {
	f := start(t)
	ctx, op, end := t.Context(), f.operator("acme"), f.now().Add(time.Hour)
	old := f.key(access.KeyInput{
		Scopes: []string{"logs:read"}, Environment: "test", Accounts: []string{"a"}, ExpiresAt: &end, RateLimitPerMinute: new(70),
	})
	f.want(f.admit(old.Secret), "")
	next := must(f.RotateKey(ctx, op, old.ID, access.RotateInput{GraceSeconds: new(60)}))(t)
	same := next.Key
	same.ID, same.Prefix, same.CreatedAt = old.ID, old.Prefix, old.CreatedAt
	if !reflect.DeepEqual(same, old.Key) || next.Secret == old.Secret {
		t.Errorf("got %+v, want the rights of %+v", next, old)
	}
	f.pass(59 * time.Second)
	f.want(f.admit(old.Secret), "")
	f.pass(time.Second)
	f.want(f.admit(old.Secret), fault.TokenExpired)
	f.want(f.admit(next.Secret), "")

	f.want(second(f.RotateKey(ctx, op, next.ID, access.RotateInput{GraceSeconds: new(604801)})), fault.InvalidRequest)
	last := must(f.RotateKey(ctx, op, next.ID, access.RotateInput{}))(t)
	if got := must(f.Key(ctx, op, next.ID))(t); !got.ExpiresAt.Equal(end) {
		t.Errorf("the grace moved the expiry from %v to %v", end, got.ExpiresAt)
	}
	f.revoke(last)
	f.want(second(f.RotateKey(ctx, op, last.ID, access.RotateInput{})), fault.Conflict)
}

func TestNoKeyMakesRotatesOrRevokesOneWithMore(t *testing.T) {
	f := start(t)
	ctx, end := t.Context(), f.now().Add(time.Hour)
	own := access.KeyInput{
		Name: "k", Scopes: []string{"keys:write", "events:read"}, Environment: "test", Accounts: []string{"a", "b"},
		ExpiresAt: &end, RateLimitPerMinute: new(100), MutationLimitPerMinute: new(50),
	}
	c := f.caller(f.key(own).Secret)
	for _, more := range []struct {
		field  string
		change func(*access.KeyInput)
	}{
		{"scopes", func(k *access.KeyInput) { k.Scopes = []string{"events:write"} }},
		{"scopes", func(k *access.KeyInput) { k.Scopes = nil }},
		{"environment", func(k *access.KeyInput) { k.Environment = "live" }},
		{"accounts", func(k *access.KeyInput) { k.Accounts = []string{"a", "c"} }},
		{"accounts", func(k *access.KeyInput) { k.Accounts = nil }},
		{"expires_at", func(k *access.KeyInput) { k.ExpiresAt = new(end.Add(time.Second)) }},
		{"expires_at", func(k *access.KeyInput) { k.ExpiresAt = nil }},
		{"rate_limit_per_minute", func(k *access.KeyInput) { k.RateLimitPerMinute = new(101) }},
		{"rate_limit_per_minute", func(k *access.KeyInput) { k.RateLimitPerMinute = nil }},
		{"mutation_limit_per_minute", func(k *access.KeyInput) { k.MutationLimitPerMinute = new(51) }},
	} {
		in := own
		more.change(&in)
		target := f.key(in)
		for i, err := range []error{
			second(f.CreateKey(ctx, c, in)), second(f.RotateKey(ctx, c, target.ID, access.RotateInput{})), f.RevokeKey(ctx, c, target.ID),
		} {
			if unlisted := more.field == "environment" || more.field == "accounts"; unlisted && i > 0 {
				f.want(err, fault.NotFound)
			} else if !fault.Is(err, fault.InsufficientScope) || fault.As(err).Field != more.field {
				t.Errorf("more %s: got %v", more.field, err)
			}
		}
		f.want(f.admit(target.Secret), "")
	}
	peer := must(f.CreateKey(ctx, c, own))(t)
	f.want(f.RevokeKey(ctx, c, must(f.RotateKey(ctx, c, peer.ID, access.RotateInput{}))(t).ID), "")
}

func TestOnlyABootstrapKeyHandlesABootstrapKey(t *testing.T) {
	f := start(t)
	ctx, root := t.Context(), f.operator("")
	listed := must(f.CreateKey(ctx, root, access.KeyInput{Name: "all of today's", Scopes: f.Scopes()}))(t)
	rootID := root.Profile().KeyID
	f.want(second(f.RotateKey(ctx, f.caller(listed.Secret), rootID, access.RotateInput{})), fault.InsufficientScope)
	next := must(f.RotateKey(ctx, root, rootID, access.RotateInput{}))(t)

	f.cfg.ExtraScopes = []string{"tasks:write"}
	later := f.otherNode()
	if !later.caller(next.Secret).Can("tasks:write") || later.caller(listed.Secret).Can("tasks:write") {
		t.Error("a scope added later should reach the rotated bootstrap key and no other")
	}
}

func TestLimitsThatATenantChoseDoNotOutlastItsPlan(t *testing.T) {
	f := start(t)
	f.plan("pro")
	admin := f.caller(f.key(access.KeyInput{Scopes: f.TenantScopes()}).Secret)
	f.want(second(f.CreateKey(t.Context(), admin, access.KeyInput{Name: "k", RateLimitPerMinute: new(1001)})), fault.InsufficientScope)
	chosen := must(f.CreateKey(t.Context(), admin, access.KeyInput{Name: "k", RateLimitPerMinute: new(1000)}))(t)
	granted := f.key(access.KeyInput{RateLimitPerMinute: new(1000)})
	f.plan("free")
	limit := func(k access.NewKey) int { return *f.caller(k.Secret).Profile().RateLimitPerMinute }
	if limit(chosen) != 60 || limit(granted) != 1000 {
		t.Errorf("the tenant's key has %d and the operator's grant %d", limit(chosen), limit(granted))
	}
}

func TestKeysAreListedWithinTheCallersReach(t *testing.T) {
	f := start(t)
	read := []string{"keys:read"}
	live := f.key(access.KeyInput{Scopes: read})
	test := f.key(access.KeyInput{Scopes: read, Environment: "test"})
	narrow := f.key(access.KeyInput{Scopes: read, Accounts: []string{"a"}})
	for key, want := range map[string][]string{
		live.Secret:   {narrow.ID, test.ID, live.ID},
		test.Secret:   {test.ID},
		narrow.Secret: {narrow.ID},
		f.root:        {f.operator("").Profile().KeyID},
	} {
		var got []string
		for req := (page.Request{Limit: 2}); ; {
			p := must(f.Keys(t.Context(), f.caller(key), req))(t)
			for _, k := range p.Data {
				got = append(got, k.ID)
			}
			if p.NextCursor == nil {
				break
			}
			req.Cursor = *p.NextCursor
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s lists %q, want %q", key[:16], got, want)
		}
		for _, k := range []access.NewKey{live, test, narrow} {
			if _, err := f.Key(t.Context(), f.caller(key), k.ID); (err == nil) != slices.Contains(want, k.ID) {
				t.Errorf("%s reading %s: %v", key[:16], k.ID, err)
			}
		}
	}
}

func TestParallelPutsCreateATenantOnce(t *testing.T) {
	f := start(t)
	root := f.operator("")
	got := parallel(10, func(i int) error {
		_, created, err := f.PutTenant(t.Context(), root, "new", access.TenantInput{Name: patch.Set(fmt.Sprint(i))})
		if created {
			return errors.New("created")
		}
		return err
	})
	if !maps.Equal(got, map[fault.Code]int{"created": 1, "": 9}) || f.count(`spaces WHERE tenant_id = 'new'`) != 2 {
		t.Errorf("got %v", got)
	}
}

func TestErasingATenantLeavesNothingForOneWithTheSameID(t *testing.T) {
	f := start(t)
	ctx, key := t.Context(), f.key(access.KeyInput{Scopes: f.TenantScopes()})
	c := f.caller(key.Secret)
	browser := f.followLink(f.operator("acme"), access.LinkInput{})
	must(f.CreateLink(ctx, c, access.LinkInput{}))(t)
	f.Record(c, request("GET"), access.Outcome{Status: 200})
	f.want(f.Flush(ctx), "")
	f.Record(c, request("GET"), access.Outcome{Status: 200})

	f.deliveries.refuse = errors.New("delivery is not ready")
	if f.EraseTenant(ctx, f.operator(""), "acme") == nil || f.count(`request_history`) != 1 {
		t.Fatal("an erasure that delivery refused went through")
	}
	f.deliveries.refuse, f.deliveries.calls = nil, nil
	f.want(f.EraseTenant(ctx, f.operator(""), "acme"), "")
	f.want(f.Flush(ctx), "")
	if left := f.count(`request_history`) + f.count(`portal_links`) + f.count(`api_keys WHERE tenant_id IS NOT NULL`); left != 0 ||
		!slices.Equal(f.deliveries.calls, []string{"acme erasing", "finish"}) {
		t.Errorf("%d rows are left, and delivery was told %q", left, f.deliveries.calls)
	}
	f.want(f.admit(f.root, "X-Tenant", "acme"), fault.NotFound)

	f.putTenant("acme", access.TenantInput{})
	f.want(f.admit(key.Secret), fault.Unauthorized)
	f.want(second(f.AdmitSession(browser.request("GET"))), fault.Unauthorized)
	f.want(second(f.CreateKey(ctx, c, access.KeyInput{Name: "late"})), fault.NotFound)
}

func TestHistoryIsScopedAndPruned(t *testing.T) {
	f := start(t, func(cfg *access.Config) { cfg.Retention = time.Hour })
	ctx, logs := t.Context(), []string{"logs:read"}
	wide := f.key(access.KeyInput{Scopes: logs})
	narrow := f.key(access.KeyInput{Scopes: logs, Accounts: []string{"a"}})
	test := f.key(access.KeyInput{Scopes: logs, Environment: "test"})
	f.want(f.admit(wide.Secret), "")
	for _, c := range []*access.Caller{f.caller(wide.Secret), f.caller(narrow.Secret), f.operator("acme")} {
		f.Record(c, request("POST"), access.Outcome{Status: 202, Publish: true})
	}
	f.Record(f.operator("acme"), request("POST"), access.Outcome{Status: 400, Publish: true})
	for range 4500 {
		f.Record(f.operator(""), request("GET"), access.Outcome{Status: 200})
	}
	f.want(f.Flush(ctx), "")
	for key, want := range map[string]int{wide.Secret: 3, narrow.Secret: 1, test.Secret: 0, f.root: 50} {
		if got := must(f.History(ctx, f.caller(key), page.Request{}))(t).Data; len(got) != want {
			t.Errorf("%s sees %d requests, want %d", key[:16], len(got), want)
		}
	}
	lastUse := func(k access.NewKey) *time.Time { return must(f.Key(ctx, f.operator("acme"), k.ID))(t).LastUsedAt }
	if at := lastUse(wide); at == nil || !at.Equal(f.now()) || lastUse(test) != nil {
		t.Errorf("last use is %v and %v", at, lastUse(test))
	}

	f.followLink(f.operator("acme"), access.LinkInput{})
	must(f.CreateLink(ctx, f.operator("acme"), access.LinkInput{}))(t)
	f.want(f.admit(f.key(access.KeyInput{RateLimitPerMinute: new(5)}).Secret), "")
	rows := func() []int {
		f.want(f.Prune(ctx), "")
		return []int{f.count("request_history"), f.count("sessions"), f.count("portal_links"), f.count("rate_counters")}
	}
	fresh := rows()
	f.pass(14 * time.Hour)
	if old := rows(); !slices.Equal(fresh, []int{4503, 1, 1, 1}) || slices.Max(old) != 0 {
		t.Errorf("pruning left %v of fresh rows and %v of old ones", fresh, old)
	}
}

func TestHistoryOutlastsAFailedWrite(t *testing.T) {
	f := start(t)
	rename := func(from, to string) { must(f.db.Exec(t.Context(), `ALTER TABLE sealpost.`+from+` RENAME TO `+to))(t) }
	f.Record(f.operator("acme"), request("GET"), access.Outcome{Status: 200})
	rename("request_history", "away")
	if f.Flush(t.Context()) == nil {
		t.Fatal("the write did not fail")
	}
	rename("away", "request_history")
	f.want(f.Flush(t.Context()), "")
	if got := f.count("request_history"); got != 1 {
		t.Errorf("%d lines, want 1", got)
	}
}

func TestAKeyPassesItsDemandForTheSandboxHeaderOn(t *testing.T) {
	f := start(t)
	in := access.KeyInput{Name: "k", Scopes: []string{"keys:write"}, Environment: "test"}
	lax := f.key(in)
	strict := f.key(access.KeyInput{Scopes: in.Scopes, Environment: "test", RequireSandboxHeader: true})
	c := must(f.Authenticate(t.Context(), access.Credentials{Key: strict.Secret, Environment: "sandbox"}))(t)
	made := must(f.CreateKey(t.Context(), c, in))(t)
	for _, header := range []string{"", "live", "production"} {
		f.want(f.admit(made.Secret, "X-Env", header), fault.SandboxHeaderRequired)
	}
	f.want(second(f.RotateKey(t.Context(), c, lax.ID, access.RotateInput{})), fault.InsufficientScope)
}

func TestALargerPlanDoesNotTakeAKeyPastItsMaker(t *testing.T) {
	f := start(t)
	f.plan("free")
	maker := f.caller(f.key(access.KeyInput{Scopes: f.TenantScopes(), RateLimitPerMinute: new(100)}).Secret)
	made := must(f.CreateKey(t.Context(), maker, access.KeyInput{Name: "k"}))(t)
	f.plan("enterprise")
	if limit := f.caller(made.Secret).Profile().RateLimitPerMinute; limit == nil || *limit != 60 {
		t.Errorf("its limit is %v", limit)
	}
}

func TestAnErasedTenantsIDLeavesTheListOfChanges(t *testing.T) {
	f := start(t)
	other, key := f.otherNode(), f.key(access.KeyInput{})
	other.want(other.admit(key.Secret), "")
	f.plan("pro")
	f.want(f.EraseTenant(t.Context(), f.operator(""), "acme"), "")
	if f.count(`access_changes WHERE 'acme' = ANY (tenants)`) != 0 {
		t.Error("it is still there")
	}
	testkit.Eventually(t, "the other node to refuse the key", func() bool { return fault.Is(other.admit(key.Secret), fault.Unauthorized) })
}

func TestAnOldScopeNameCanStandForSeveral(t *testing.T) {
	f := start(t, func(cfg *access.Config) {
		cfg.ExtraScopes, cfg.ScopeAliases = []string{"tasks:write"}, []string{"admin=tasks:write", "admin=webhooks:manage"}
	})
	if got := f.key(access.KeyInput{Scopes: []string{"admin"}}).Scopes; !slices.Equal(got, []string{"tasks:write", "webhooks:write"}) {
		t.Errorf("the key has %v", got)
	}
}
