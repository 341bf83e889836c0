package delivery

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/pgtest"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/migrations"
	"github.com/sealpost/sealpost/subscriptions"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

var masterKey = seal.NewMasterKey()

// rig is one node, acting for one space.
type rig struct {
	*Service
	t     *testing.T
	ctx   context.Context
	space tenancy.Space
	stop  func()
}

// newRig starts a worker on a new database with tenant acme.
func newRig(t *testing.T, options ...func(*Config)) *rig {
	t.Helper()
	t.Parallel()
	return startNode(t, pgtest.DB(t), options...).tenant("acme")
}

func noWorker(c *Config) { c.Worker = false }

func startNode(t *testing.T, d *db.DB, options ...func(*Config)) *rig {
	t.Helper()
	pool := sandbox.New(sandbox.Config{})
	t.Cleanup(pool.Close)
	cfg := Config{
		DB: d, Keyring: must(seal.Parse(masterKey)), Catalogue: catalogue.New(d, pool), Sandbox: pool, Worker: true,
		Guard:  must(netguard.New(netguard.Config{AllowNetworks: testkit.Loopback})),
		Logger: slog.New(failOnOwnErrors{slog.NewTextHandler(t.Output(), nil), t}),
	}
	for _, option := range options {
		option(&cfg)
	}
	r := &rig{Service: must(New(cfg)), t: t, ctx: t.Context()}
	r.ok(r.Start(r.ctx))
	r.stop = sync.OnceFunc(func() {
		ctx, cancel := context.WithTimeout(context.Background(), testkit.Patience)
		defer cancel()
		if err := r.Stop(ctx); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.stop)
	return r
}

// failOnOwnErrors fails the test if this package logs an error, such as a broken chore.
type failOnOwnErrors struct {
	slog.Handler
	t *testing.T
}

func (h failOnOwnErrors) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelError && !strings.Contains(record.Message, ": ") { // River's lines start "service: "
		h.t.Errorf("logged an error: %s", record.Message)
	}
	return h.Handler.Handle(ctx, record)
}

// peer starts another node on the same database, with a pool of its own.
func (r *rig) peer(options ...func(*Config)) *rig {
	d := must(db.Open(r.ctx, r.db.Config().ConnString(), db.Options{MaxConns: 6}))
	r.t.Cleanup(d.Close)
	return startNode(r.t, d, options...).in(r.space)
}

func (r *rig) in(space tenancy.Space) *rig {
	other := *r
	other.space = space
	return &other
}

// tenant acts for the live space of a tenant, which it creates if need be.
func (r *rig) tenant(id string) *rig {
	r.exec(`INSERT INTO sealpost.tenants (id) VALUES ($1) ON CONFLICT DO NOTHING`, id)
	r.exec(`INSERT INTO sealpost.spaces (tenant_id, environment) VALUES ($1, 'live'), ($1, 'test') ON CONFLICT DO NOTHING`, id)
	number := r.count(`SELECT id FROM sealpost.spaces WHERE tenant_id = $1 AND environment = 'live'`, id)
	return r.in(tenancy.Space{ID: int64(number), Tenant: id, Environment: tenancy.Live})
}

func (r *rig) limitedTo(accounts ...string) *rig {
	space := r.space
	space.Accounts = accounts
	return r.in(space)
}

func (r *rig) setTenantStatus(status string) {
	r.ok(r.db.Tx(r.ctx, func(tx pgx.Tx) error {
		must(tx.Exec(r.ctx, `UPDATE sealpost.tenants SET status = $2 WHERE id = $1`, r.space.Tenant, status))
		return r.TenantChanged(r.ctx, tx, r.space.Tenant)
	}))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) refused(err error, code fault.Code, field string) {
	r.t.Helper()
	if e := fault.As(err); e == nil || e.Code != code || e.Field != field {
		r.t.Fatalf("got %#v, want %s in field %q", err, code, field)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (r *rig) exec(sql string, args ...any) {
	r.t.Helper()
	_, err := r.db.Exec(r.ctx, sql, args...)
	r.ok(err)
}

func (r *rig) count(sql string, args ...any) (n int) {
	r.t.Helper()
	r.ok(r.db.QueryRow(r.ctx, sql, args...).Scan(&n))
	return n
}

func (r *rig) rows(table string) int { return r.count(`SELECT count(*) FROM sealpost.` + table) }

// subscribe adds a subscription to every event; fields are more members of its JSON.
func (r *rig) subscribe(url, fields string) subscriptions.Subscription {
	r.t.Helper()
	var change subscriptions.Change
	r.ok(json.Unmarshal(fmt.Appendf(nil, `{"url":%q,"events":["*"],%s}`, url, cmp.Or(fields, `"description":""`)), &change))
	sub, err := r.subs.Create(r.ctx, r.space, change)
	r.ok(err)
	return sub
}

// receiver starts a receiver and subscribes it.
func (r *rig) receiver(answer http.HandlerFunc, fields string) (*testkit.Receiver, subscriptions.Subscription) {
	r.t.Helper()
	receiver := testkit.NewReceiver(r.t, answer)
	return receiver, r.subscribe(receiver.URL, fields)
}

func (r *rig) change(sub subscriptions.Subscription, fields string) {
	r.t.Helper()
	_, err := r.subs.Update(r.ctx, r.space, sub.ID, changeOf(fields))
	r.ok(err)
}

func changeOf(fields string) (change subscriptions.Change) {
	must(0, json.Unmarshal([]byte("{"+fields+"}"), &change))
	return change
}

func (r *rig) publish(event, data string) string {
	r.t.Helper()
	receipt, err := r.Publish(r.ctx, r.space, Draft{Event: event, Data: []byte(data)})
	r.ok(err)
	return receipt.ID
}

// publishMany publishes n events whose data counts from 0.
func (r *rig) publishMany(n int) {
	r.t.Helper()
	var drafts []Draft
	for i := range n {
		if drafts = append(drafts, Draft{Event: "count", Data: fmt.Append(nil, i)}); len(drafts) == 1000 || i == n-1 {
			_, err := r.PublishBatch(r.ctx, r.space, drafts)
			r.ok(err)
			drafts = nil
		}
	}
}

// log returns every delivery that passes the filter.
func (r *rig) log(f Filter) (all []Delivery) {
	r.t.Helper()
	for request := (page.Request{Limit: page.MaxLimit}); ; {
		got, err := r.Deliveries(r.ctx, r.space, f, request)
		r.ok(err)
		if all = append(all, got.Data...); got.NextCursor == nil {
			return all
		}
		request.Cursor = *got.NextCursor
	}
}

// await waits until exactly n deliveries of the subscription have the status.
func (r *rig) await(sub subscriptions.Subscription, status string, n int) (found []Delivery) {
	r.t.Helper()
	testkit.Eventually(r.t, fmt.Sprintf("%d %s deliveries", n, status), func() bool {
		found = r.log(Filter{WebhookID: sub.ID, Status: status})
		return len(found) == n
	})
	return found
}

// awaitAttempts waits until the event's only delivery has n logged attempts.
func (r *rig) awaitAttempts(eventID string, n int) (d Detail) {
	r.t.Helper()
	testkit.Eventually(r.t, fmt.Sprintf("attempt %d in the log", n), func() bool {
		d = must(r.Delivery(r.ctx, r.space, r.log(Filter{EventID: eventID})[0].ID))
		return len(d.Attempts) >= n
	})
	return d
}

func (r *rig) awaitSubscription(sub subscriptions.Subscription, status, health string) (now subscriptions.Subscription) {
	r.t.Helper()
	testkit.Eventually(r.t, "the subscription to be "+status+" and "+health, func() bool {
		now = must(r.subs.Get(r.ctx, r.space, sub.ID))
		return now.Status == status && now.Health == health
	})
	return now
}

// awaitRest waits until every lane has been released, after which nothing more is sent unless its
// time comes or something wakes it.
func (r *rig) awaitRest() {
	r.t.Helper()
	testkit.Eventually(r.t, "the lanes to be released", func() bool {
		return r.rows(`lanes WHERE lease IS NOT NULL OR job_id IS NOT NULL`)+r.rows(`outbox`)+r.rows(`replays`) == 0
	})
}

// alerts returns the names of the operator's events, oldest first.
func (r *rig) alerts() string {
	r.t.Helper()
	testkit.Eventually(r.t, "the outbox to drain", func() bool { return r.rows(`outbox`) == 0 })
	var names []string
	for _, e := range must(r.Feed(r.ctx, r.tenant(tenancy.Operator).space, page.Request{})).Data {
		names = append(names, e.Event)
	}
	return strings.Join(names, " ")
}

func bodies(requests []testkit.Request) string {
	return strings.Join(db.Column(requests, func(r testkit.Request) string { return string(r.Body) }), " ")
}

func migrated(t *testing.T, url string) *db.DB {
	if err := migrations.Up(t.Context(), url); err != nil {
		t.Fatal(err)
	}
	d := must(db.Open(t.Context(), url, db.Options{}))
	t.Cleanup(d.Close)
	return d
}
