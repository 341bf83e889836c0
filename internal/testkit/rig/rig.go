// Package rig runs a delivery.Service on a database of its own, for the tests of package delivery and
// of the packages in it. Its methods end the test if a step fails.
package rig

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/migrations"
	"github.com/sealpost/sealpost/subscriptions"
)

var masterKey = seal.NewMasterKey()

// Rig is one node's delivery service, acting for one space.
type Rig struct {
	*delivery.Service
	Config delivery.Config
	DB     *db.DB
	Subs   *subscriptions.Store
	T      *testing.T
	Ctx    context.Context
	Space  tenancy.Space
	// StopNode stops the service before the test's end does.
	StopNode func()
}

// New starts a worker on a new database with tenant acme.
func New(t *testing.T, options ...func(*delivery.Config)) *Rig {
	t.Helper()
	t.Parallel()
	return Start(t, pgtest.DB(t), options...).Tenant("acme")
}

// NoWorker is an option for a node that only stores and reads.
func NoWorker(c *delivery.Config) { c.Worker = false }

// Start starts a node on the database, acting for no space yet.
func Start(t *testing.T, d *db.DB, options ...func(*delivery.Config)) *Rig {
	t.Helper()
	pool := sandbox.New(sandbox.Config{})
	t.Cleanup(pool.Close)
	cfg := delivery.Config{
		DB: d, Keyring: testkit.Must(seal.Parse(masterKey)), Catalogue: catalogue.New(d, pool), Sandbox: pool, Worker: true,
		Guard:  testkit.Must(netguard.New(netguard.Config{AllowNetworks: testkit.Loopback})),
		Logger: slog.New(failOnOwnErrors{slog.NewTextHandler(t.Output(), nil), t}),
	}
	for _, option := range options {
		option(&cfg)
	}
	r := &Rig{Service: testkit.Must(delivery.New(cfg)), Config: cfg, DB: d, T: t, Ctx: t.Context()}
	r.Subs = r.Subscriptions()
	r.OK(r.Start(r.Ctx))
	r.StopNode = sync.OnceFunc(func() {
		ctx, cancel := context.WithTimeout(context.Background(), testkit.Patience)
		defer cancel()
		if err := r.Stop(ctx); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.StopNode)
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

// Peer starts another node on the same database, with a pool of its own.
func (r *Rig) Peer(options ...func(*delivery.Config)) *Rig {
	d := testkit.Must(db.Open(r.Ctx, r.DB.Config().ConnString(), db.Options{MaxConns: 6}))
	r.T.Cleanup(d.Close)
	return Start(r.T, d, options...).In(r.Space)
}

func (r *Rig) In(space tenancy.Space) *Rig {
	other := *r
	other.Space = space
	return &other
}

// Tenant acts for the live space of a tenant, which it creates if need be.
func (r *Rig) Tenant(id string) *Rig {
	r.Exec(`INSERT INTO sealpost.tenants (id) VALUES ($1) ON CONFLICT DO NOTHING`, id)
	r.Exec(`INSERT INTO sealpost.spaces (tenant_id, environment) VALUES ($1, 'live'), ($1, 'test') ON CONFLICT DO NOTHING`, id)
	number := r.Count(`SELECT id FROM sealpost.spaces WHERE tenant_id = $1 AND environment = 'live'`, id)
	return r.In(tenancy.Space{ID: int64(number), Tenant: id, Environment: tenancy.Live})
}

func (r *Rig) LimitedTo(accounts ...string) *Rig {
	space := r.Space
	space.Accounts = accounts
	return r.In(space)
}

func (r *Rig) SetTenantStatus(status string) {
	r.OK(r.DB.Tx(r.Ctx, func(tx pgx.Tx) error {
		testkit.Must(tx.Exec(r.Ctx, `UPDATE sealpost.tenants SET status = $2 WHERE id = $1`, r.Space.Tenant, status))
		return r.TenantChanged(r.Ctx, tx, r.Space.Tenant)
	}))
}

func Bodies(requests []testkit.Request) string {
	return strings.Join(db.Column(requests, func(r testkit.Request) string { return string(r.Body) }), " ")
}

func Migrated(t *testing.T, url string) *db.DB {
	if err := migrations.Up(t.Context(), url); err != nil {
		t.Fatal(err)
	}
	d := testkit.Must(db.Open(t.Context(), url, db.Options{}))
	t.Cleanup(d.Close)
	return d
}

// App returns an application's own connection.
func (r *Rig) App() *pgx.Conn {
	conn := testkit.Must(pgx.Connect(r.Ctx, r.DB.Config().ConnString()))
	r.T.Cleanup(func() { _ = conn.Close(r.Ctx) })
	return conn
}

// NextMillisecond returns a time after every id made so far, and before every id to come.
func NextMillisecond(t *testing.T) time.Time {
	next := time.Now().Truncate(time.Millisecond).Add(2 * time.Millisecond)
	testkit.Eventually(t, "the clock", func() bool { return time.Now().After(next) })
	return next
}
