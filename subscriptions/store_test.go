package subscriptions

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	masterKey  = seal.NewMasterKey()
	live, test = tenancy.Space{ID: 1, Tenant: tenancy.Operator}, tenancy.Space{ID: 2, Tenant: tenancy.Operator}
)

// A Store only stores URLs; nothing in these tests connects to one.
func newStore(t *testing.T) *Store {
	t.Parallel()
	pool := sandbox.New(sandbox.Config{})
	t.Cleanup(pool.Close)
	return NewStore(Config{
		DB: pgtest.DB(t), Keyring: must(seal.Parse(masterKey)), Guard: must(netguard.New(netguard.Config{})), Brand: "Ariftly", Limit: 20,
		Sandbox: pool, OnChange: func(context.Context, pgx.Tx, int64, bool) error { return nil },
	})
}

func change(members string) (c Change) {
	must(0, json.Unmarshal([]byte("{"+strings.TrimSuffix(members, ",")+"}"), &c))
	return c
}

func create(s *Store, space tenancy.Space, members string) (Subscription, error) {
	return s.Create(context.Background(), space, change(`"url":"https://example.test/h","events":["*"],`+members))
}

func route(s *Store, sub Subscription) Route {
	id, _ := ids.ParseSubscription(sub.ID)
	return must(s.Route(context.Background(), id))
}

func refused(t *testing.T, what string, err error, code fault.Code, field string) {
	t.Helper()
	if e := fault.As(err); e == nil || e.Code != code || e.Field != field || strings.Contains(e.Message, "CANARY") {
		t.Errorf("%s gave %#v; want %s in %q", what, err, code, field)
	}
}

func TestABadSettingIsRefusedByField(t *testing.T) {
	s := newStore(t)
	for field, values := range map[string][]string{
		"url": {`null`, `" "`, `"example.test"`, `"http://example.test"`, `"https://u:CANARY@10.0.0.5/"`, `"https://a.test/\u0000"`,
			`"https://u:********@a.test/"`},
		"events":      {`[]`, `null`, `[""]`, `["a*"]`, `["*.paid"]`, `[".*"]`, `["a\tb"]`, `["a.*.b"]`},
		"description": {`"\u0000"`},
		"metadata":    {`{"\u0000":""}`, `{"a":"\u0000"}`},
		"status":      {`"on"`},
		"secret":      {`"CANARY"`, `"whsec_CANARY!!CANARY!!"`},
		"headers": {`{"WEBHOOK-ID":"x"}`, `{"Host":"x"}`, `{"x-ariftly-signature":"x"}`, `{"A":"CANARY\nB: c"}`, `{"A: CANARY":""}`,
			`{"":"x"}`, `{"a":"1","A":"2"}`, `{"A":"********"}`},
		"accounts":              {`[]`, `[""]`, `["\u0000"]`},
		"filter":                {`"data.a =="`, `"event"`, `"unknown == 1"`, `"event.matches('(')"`, `"data.all(a, data.all(b, data.all(c, a == b)))"`},
		"format":                {`"xml"`},
		"max_in_flight":         {`0`, `257`},
		"rate_limit_per_second": {`0`, `-1`, `1e9`},
		"timeout_seconds":       {`0`, `61`},
	} {
		for _, value := range values {
			_, err := create(s, live, fmt.Sprintf("%q:%s", field, value))
			refused(t, field+" "+value, err, fault.InvalidRequest, field)
		}
	}
	for _, part := range []string{`"max_attempts":51`, `"initial_seconds":0`, `"max_seconds":86401`} {
		_, err := create(s, live, `"retry":{`+part+`}`)
		refused(t, part, err, fault.InvalidRequest, "retry."+strings.Split(part, `"`)[1])
	}
	if n := len(must(s.List(t.Context(), live, page.Request{})).Data); n != 0 {
		t.Errorf("%d were stored", n)
	}
}

const everything = `"url":" https://user:CANARY%2F1@Bücher.test/a%2fb?x=%7e ","headers":{"X-Token":"CANARY2"},"description":"d",
	"metadata":{"a":"b"},"accounts":["eu"],"filter":"true","format":"RAW","ordered":true,"max_in_flight":1,"status":"Disabled",
	"rate_limit_per_second":0.5,"timeout_seconds":2,"retry":{"max_attempts":3},"secret":"CANARY3-CANARY3-CANARY3",`

func TestSecretsAreMaskedAndStoredEncrypted(t *testing.T) {
	s := newStore(t)
	sub := must(s.Get(t.Context(), live, must(create(s, live, everything)).ID))
	var row []byte
	must(0, s.cfg.DB.QueryRow(t.Context(), `SELECT convert_to(s::text, 'UTF8') || sealed FROM sealpost.subscriptions s`).Scan(&row))
	if shown := must(json.Marshal(sub)); bytes.Contains(append(row, shown...), []byte("CANARY")) {
		t.Errorf("a secret is readable in %s or %s", shown, row)
	}
	r := route(s, sub)
	got := fmt.Sprintln(sub.URL, sub.Headers, r.Address, r.HeaderValues)
	if want := "https://user:********@Bücher.test/a%2fb?x=%7e map[X-Token:********] https://user:CANARY%2F1@Bücher.test/a%2fb?x=%7e map[X-Token:CANARY2]\n"; got != want {
		t.Errorf("got %s", got)
	}
	for _, userinfo := range []string{"CANARY", "CANARY:"} {
		if url := must(create(s, live, `"url":"https://`+userinfo+`@a.test/x@y"`)).URL; url != "https://********@a.test/x@y" {
			t.Errorf("a token as the user shows as %s", url)
		}
	}
}

func TestSendingASubscriptionBackChangesNothing(t *testing.T) {
	s := newStore(t)
	created := must(create(s, live, everything))
	before := route(s, created)
	var echo Change
	must(0, json.Unmarshal(must(json.Marshal(created)), &echo))
	must(s.Update(t.Context(), live, created.ID, echo))
	if after := route(s, created); !reflect.DeepEqual(after, before) {
		t.Errorf("before %+v\nafter %+v", before, after)
	}
}

func TestAChangeKeepsWhatItLeavesOutAndNullResets(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, everything))
	got := must(s.Update(t.Context(), live, sub.ID, change(`"retry":{"initial_seconds":9},"metadata":{"c":"d"}`)))
	if text := fmt.Sprint(got.Retry, got.Metadata, got.Ordered, *got.RateLimitPerSecond); text != "{3 9 36000} map[c:d] true 0.5" {
		t.Errorf("got %s", text)
	}
	got = must(s.Update(t.Context(), live, sub.ID, change(`"headers":null,"description":null,"metadata":null,"accounts":null,
		"filter":null,"format":null,"ordered":null,"max_in_flight":null,"status":null,"rate_limit_per_second":null,
		"timeout_seconds":null,"retry":null,"secret":null`)))
	want := Defaults()
	want.ID, want.URL, want.Events, want.CreatedAt, want.UpdatedAt = sub.ID, sub.URL, sub.Events, sub.CreatedAt, got.UpdatedAt
	if stored := must(s.Get(t.Context(), live, sub.ID)); !reflect.DeepEqual(stored, want) {
		t.Errorf("got %+v\nwant %+v", stored, want)
	}
	if secret := route(s, sub).Secrets[0].Text; secret != sub.Secret {
		t.Error("the secret changed")
	}
}

func TestStoredCredentialsDoNotFollowTheURLToAnotherOrigin(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, `"url":"https://u:CANARY@a.test/1","headers":{"X-Token":"CANARY"}`))
	for members, field := range map[string]string{
		`"url":"https://u:********@b.test/1","headers":null`:             "url",
		`"url":"https://u:********@a.test:8443/1","headers":null`:        "url",
		`"url":"https://u:%2A%2A%2A%2A%2A%2A%2A%2A@b.test","headers":{}`: "url",
		`"url":"https://other:********@a.test/1"`:                        "url",
		`"url":"https://b.test/1"`:                                       "headers",
		`"url":"https://b.test/1","headers":{"x-token":"********"}`:      "headers",
		`"headers":{"Authorization":"CANARY"}`:                           "headers",
		`"secret":"CANARY-CANARY-CANARY"`:                                "secret",
	} {
		_, err := s.Update(t.Context(), live, sub.ID, change(members))
		refused(t, members, err, fault.InvalidRequest, field)
	}
	must(s.Update(t.Context(), live, sub.ID, change(`"url":"https://u:********@A.test:443/2","headers":{"x-token":"********"}`)))
	if r := route(s, sub); fmt.Sprint(r.Address, r.HeaderValues) != "https://u:CANARY@A.test:443/2map[x-token:CANARY]" {
		t.Errorf("within the origin: %s %v", r.Address, r.HeaderValues)
	}
}

func TestEachRetiredSecretKeepsItsOwnExpiry(t *testing.T) {
	s, ctx := newStore(t), t.Context()
	sub := must(create(s, live, ""))
	rotate := func(overlap int) (string, error) {
		return s.RotateSecret(ctx, live, sub.ID, Rotation{OverlapSeconds: patch.Set(overlap)})
	}
	hours := func() (left []int) {
		for _, old := range must(s.Get(ctx, live, sub.ID)).OldSecrets {
			left = append(left, int(time.Until(old.ExpiresAt).Round(time.Hour).Hours()))
		}
		return left
	}
	must(s.RotateSecret(ctx, live, sub.ID, Rotation{}))
	for _, overlap := range []int{3600, 7 * 86400, 7200} {
		must(rotate(overlap))
	}
	if got := fmt.Sprint(hours()); got != "[24 1 168 2]" || route(s, sub).Secrets[0].Text != sub.Secret {
		t.Errorf("hours left: %s", got)
	}
	_, err := rotate(1)
	refused(t, "a sixth secret", err, fault.LimitReached, "")
	_, err = rotate(7*86400 + 1)
	refused(t, "a long overlap", err, fault.InvalidRequest, "overlap_seconds")

	only := func(secret string) {
		t.Helper()
		if got := route(s, sub).Secrets; !reflect.DeepEqual(got, []Secret{{Text: secret}}) || hours() != nil {
			t.Errorf("%d secrets are live", len(got))
		}
	}
	only(must(rotate(0)))
	newest := must(rotate(3600))
	must(0, s.EndOverlap(ctx, live, sub.ID))
	only(newest)
}

func TestParallelCreationsStopAtTheLimitOfEachEnvironment(t *testing.T) {
	s := newStore(t)
	var wg sync.WaitGroup
	for range 30 {
		wg.Go(func() {
			if _, err := create(s, live, ""); err != nil {
				refused(t, "one too many", err, fault.LimitReached, "")
			}
		})
	}
	wg.Wait()
	first := must(s.List(t.Context(), live, page.Request{Limit: 15}))
	rest := must(s.List(t.Context(), live, page.Request{Cursor: *first.NextCursor}))
	if len(rest.Data) != 5 || rest.NextCursor != nil {
		t.Errorf("the second page has %d", len(rest.Data))
	}
	must(create(s, test, ""))
	must(0, s.Delete(t.Context(), live, rest.Data[0].ID))
	must(create(s, live, ""))
}

func TestACallerSeesOnlySubscriptionsWithinItsSpaceAndAccounts(t *testing.T) {
	s, ctx := newStore(t), t.Context()
	limited := live
	limited.Accounts = []string{"eu", "us"}
	own := must(create(s, limited, `"accounts":["eu"]`))
	for _, hidden := range []Subscription{must(create(s, live, "")), must(create(s, live, `"accounts":["eu","asia"]`)), must(create(s, test, `"accounts":["eu"]`))} {
		refused(t, "deleting a hidden one", s.Delete(ctx, limited, hidden.ID), fault.NotFound, "")
	}
	if seen := must(s.List(ctx, limited, page.Request{})).Data; len(seen) != 1 || seen[0].ID != own.ID {
		t.Errorf("sees %+v", seen)
	}
	for _, accounts := range []string{`null`, `["eu","asia"]`} {
		_, err := s.Update(ctx, limited, own.ID, change(`"accounts":`+accounts))
		refused(t, accounts, err, fault.AccountNotPermitted, "accounts")
	}
}

func TestTheMasterKeyIsCheckedAndRotated(t *testing.T) {
	s, ctx := newStore(t), t.Context()
	next := seal.NewMasterKey()
	opens := func(keys string) bool { return CheckMasterKey(ctx, s.cfg.DB, must(seal.Parse(keys))) == nil }
	if !opens(masterKey) || opens(next) {
		t.Fatal("an empty database accepts a second key")
	}
	sub := must(create(s, live, everything))
	must(0, s.Delete(ctx, live, must(create(s, live, "")).ID))
	before := route(s, sub)

	both := must(seal.Parse(next + "," + masterKey))
	if first, again := must(RotateMasterKey(ctx, s.cfg.DB, both)), must(RotateMasterKey(ctx, s.cfg.DB, both)); first != 1 || again != 0 {
		t.Errorf("rewrote %d, then %d", first, again)
	}
	rotated := NewStore(s.cfg)
	rotated.cfg.Keyring = must(seal.Parse(next))
	if !opens(next) || opens(masterKey) || !reflect.DeepEqual(route(rotated, sub), before) {
		t.Error("the new key alone does not give the same subscription")
	}
	must(create(s, live, "")) // by a node that still seals with the old key
	if opens(next) {
		t.Error("a row under the old key went unnoticed")
	}
}

func TestEverySettingHasItsColumn(t *testing.T) {
	s := newStore(t)
	for _, simple := range columnSettings {
		if _, err := s.cfg.DB.Exec(t.Context(), `SELECT `+simple.Name+` FROM sealpost.subscriptions`); err != nil {
			t.Errorf("add a migration that gives sealpost.subscriptions the column %s: %v", simple.Name, err)
		}
	}
}
