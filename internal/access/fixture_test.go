package access_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// deliveries records what access tells the delivery service.
type deliveries struct {
	mu     sync.Mutex
	calls  []string
	refuse error
	alerts chan any
}

func (d *deliveries) note(call string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.calls = append(d.calls, call)
	return d.refuse
}

func (d *deliveries) TenantChanged(ctx context.Context, tx pgx.Tx, id string) error {
	var status string
	err := tx.QueryRow(ctx, `SELECT status FROM sealpost.tenants WHERE id = $1`, id).Scan(&status)
	return errors.Join(err, d.note(id+" "+status))
}

func (d *deliveries) TenantErasing(_ context.Context, _ pgx.Tx, id string) error {
	return d.note(id + " erasing")
}

func (d *deliveries) FinishErasures(context.Context) error { return d.note("finish") }

func (d *deliveries) Alert(_ context.Context, event string, data any) error {
	d.alerts <- data
	return d.note(event)
}

// fixture is one node with the tenant acme, on a clock that only the test moves.
type fixture struct {
	*access.Service
	t          *testing.T
	db         *db.DB
	cfg        access.Config
	deliveries *deliveries
	clock      *atomic.Int64
	root       string
}

func start(t *testing.T, configure ...func(*access.Config)) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{t: t, db: pgtest.DB(t), deliveries: &deliveries{alerts: make(chan any, 100)}, clock: &atomic.Int64{}}
	f.clock.Store(time.Now().Truncate(time.Minute).UnixNano())
	f.cfg = access.Config{PublicURL: "https://hooks.test", Now: f.now}
	for _, fn := range configure {
		fn(&f.cfg)
	}
	f = f.otherNode()
	f.root = must(f.Bootstrap(t.Context(), "root"))(t).Secret
	f.putTenant("acme", access.TenantInput{Plan: patch.Set("enterprise")})
	return f
}

func (f *fixture) otherNode() *fixture {
	other := *f
	other.Service = must(access.New(f.db, f.deliveries, f.cfg))(f.t)
	return &other
}

func (f *fixture) now() time.Time       { return time.Unix(0, f.clock.Load()).UTC() }
func (f *fixture) pass(d time.Duration) { f.clock.Add(int64(d)) }

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func (f *fixture) caller(key string) *access.Caller {
	f.t.Helper()
	return must(f.Authenticate(f.t.Context(), access.Credentials{Key: key}))(f.t)
}

func (f *fixture) operator(tenant string) *access.Caller {
	f.t.Helper()
	return must(f.Authenticate(f.t.Context(), access.Credentials{Key: f.root, Tenant: tenant}))(f.t)
}

func (f *fixture) putTenant(id string, in access.TenantInput) {
	f.t.Helper()
	_, _, err := f.PutTenant(f.t.Context(), f.operator(""), id, in)
	f.want(err, "")
}

func (f *fixture) plan(plan string) { f.putTenant("acme", access.TenantInput{Plan: patch.Set(plan)}) }

// key has the operator make a key for acme.
func (f *fixture) key(in access.KeyInput) access.NewKey {
	f.t.Helper()
	in.Name = "test"
	return must(f.CreateKey(f.t.Context(), f.operator("acme"), in))(f.t)
}

func (f *fixture) revoke(key access.NewKey) {
	f.t.Helper()
	f.want(f.RevokeKey(f.t.Context(), f.operator("acme"), key.ID), "")
}

// request builds one from a documentation address; headers are names and values in turn.
func request(method string, headers ...string) *http.Request {
	r := httptest.NewRequest(method, "https://hooks.test/v1/me", nil)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Add(headers[i], headers[i+1])
	}
	return r
}

func (f *fixture) admit(key string, headers ...string) error {
	_, _, err := f.Admit(request("GET", append(headers, "X-API-Key", key)...), access.Need{Scope: access.AnyKey})
	return err
}

// want checks err's code, where "" wants no error.
func (f *fixture) want(err error, code fault.Code) {
	f.t.Helper()
	if code == "" && err != nil || code != "" && !fault.Is(err, code) {
		f.t.Fatalf("got %#v, want %q", err, code)
	}
}

func (f *fixture) count(from string) (n int) {
	f.t.Helper()
	f.want(f.db.QueryRow(f.t.Context(), `SELECT count(*) FROM sealpost.`+from).Scan(&n), "")
	return n
}

// queries returns how many times fn took a connection.
func (f *fixture) queries(fn func()) int64 {
	before := f.db.Stat().AcquireCount()
	fn()
	return f.db.Stat().AcquireCount() - before
}

// parallel runs fn n times at once and counts the outcomes by code.
func parallel(n int, fn func(i int) error) map[fault.Code]int {
	var mu sync.Mutex
	var all sync.WaitGroup
	counts := map[fault.Code]int{}
	for i := range n {
		all.Go(func() {
			var code fault.Code
			if err := fn(i); fault.As(err) != nil {
				code = fault.As(err).Code
			} else if err != nil {
				code = fault.Code(err.Error())
			}
			mu.Lock()
			defer mu.Unlock()
			counts[code]++
		})
	}
	all.Wait()
	return counts
}

func second[T any](_ T, err error) error { return err }
