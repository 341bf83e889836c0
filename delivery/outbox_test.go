package delivery

import (
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/pgtest"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/outbox"
)

// app returns an application's own connection.
func (r *rig) app() *pgx.Conn {
	conn := must(pgx.Connect(r.ctx, r.db.Config().ConnString()))
	r.t.Cleanup(func() { _ = conn.Close(r.ctx) })
	return conn
}

func TestOnlyACommittedTransactionSendsItsEvents(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(nil, `"format":"raw","ordered":true`)
	app := r.app()

	tx := must(app.Begin(r.ctx))
	must(outbox.Publish(r.ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`"lost"`)}))
	r.ok(tx.Rollback(r.ctx))

	tx = must(app.Begin(r.ctx))
	inner := must(tx.Begin(r.ctx))
	must(outbox.Publish(r.ctx, inner, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`"lost"`)}))
	r.ok(inner.Rollback(r.ctx))
	id := must(outbox.Publish(r.ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`{"go": 1.0}`), Account: "eu"}))
	must(outbox.Publish(r.ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`"test"`), Environment: "test"}))
	equal(t, "rows", must(pgx.CollectOneRow(must(tx.Query(r.ctx, `SELECT count(*) FROM sealpost.outbox`)), pgx.RowTo[int])), 2)
	r.ok(tx.Commit(r.ctx))

	psql := exec.Command(pgtest.Tool(t, "psql"), "-v", "ON_ERROR_STOP=1", r.db.Config().ConnString())
	psql.Stdin = strings.NewReader(`
		BEGIN; SELECT sealpost.publish(tenant => 'acme', event => 'a', data => '"lost"'); ROLLBACK;
		BEGIN; SELECT sealpost.publish(tenant => 'acme', event => 'a', data => '{"z":1,  "a":"\u0000"}'); COMMIT;
		SELECT sealpost.publish('acme', 'a', '{"json":  1}'::json), sealpost.publish('acme', 'a', '{"jsonb":  1}'::jsonb);`)
	if out, err := psql.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}

	r.await(sub, Succeeded, 4)
	r.awaitRest()
	equal(t, "sent", bodies(receiver.Requests()), `{"go": 1.0} {"z":1,  "a":"\u0000"} {"json":  1} {"jsonb": 1}`)
	stored := must(r.Event(r.ctx, r.space, id))
	equal(t, "account and id", *stored.Account+receiver.Requests()[0].EventID(), "eu"+id)
	if age := time.Since(stored.CreatedAt); age < 0 || age > time.Hour {
		t.Errorf("the id made in SQL says %v", stored.CreatedAt)
	}
}

func TestSQLPublishesKeepTheirOrderWhileTwoNodesDrain(t *testing.T) {
	r := newRig(t)
	r.peer()
	receiver, sub := r.receiver(nil, `"format":"raw","ordered":true`)
	app := r.app()
	for i := range 100 {
		must(app.Exec(r.ctx, `SELECT sealpost.publish('acme', 'a', $1)`, fmt.Sprint(i)))
	}
	must(app.Exec(r.ctx, `SELECT sealpost.publish('acme', 'a', n::text) FROM generate_series(100, 699) n`))
	r.await(sub, Succeeded, 700)
	for i, got := range receiver.Requests() {
		equal(t, "body", string(got.Body), fmt.Sprint(i))
	}
}

func TestWhatFollowsAnSQLPublishFindsItThereAlsoWithoutAWorker(t *testing.T) {
	r := newRig(t, noWorker)
	receiver, sub := r.receiver(nil, `"format":"raw","ordered":true`)
	app := r.app()
	inSQL := func(data string) (id string) {
		r.ok(app.QueryRow(r.ctx, `SELECT sealpost.publish('acme', 'a', $1)`, data).Scan(&id))
		return id
	}
	equal(t, "the data", string(must(r.Event(r.ctx, r.space, inSQL("1"))).Data), "1")
	r.ok(r.EraseEvent(r.ctx, r.space, inSQL("0")))
	inSQL("2")
	r.publish("a", "3")
	inSQL("4")
	var together sync.WaitGroup
	for range 3 {
		together.Go(func() { r.publish("a", "5") })
	}
	together.Wait()
	r.peer(func(c *Config) { c.Worker = true })
	r.await(sub, Succeeded, 7)
	equal(t, "arrivals", bodies(receiver.Requests()), "1 2 3 4 5 5 5")
}

func TestSQLTakesBothNamesOfTheTestEnvironment(t *testing.T) {
	r := newRig(t, noWorker)
	r.exec(`SELECT sealpost.publish('acme', 'a', '1', environment => name) FROM unnest('{test,Sandbox}'::text[]) name`)
	equal(t, "test events", r.count(`SELECT count(*) FROM sealpost.outbox JOIN sealpost.spaces p ON p.id = space_id WHERE environment = 'test'`), 2)
}

func TestAnOpenTransactionBlocksNothingButItsOwnKey(t *testing.T) {
	r := newRig(t)
	_, sub := r.receiver(nil, "")
	tx := must(r.app().Begin(r.ctx))
	id := must(outbox.Publish(r.ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`1`), IdempotencyKey: "k"}))

	r.publish("a", `2`)
	r.exec(`SELECT sealpost.publish('acme', 'a', '3')`)
	r.change(sub, `"description":"changed"`)
	r.await(sub, Succeeded, 2)

	var twin sync.WaitGroup
	twin.Go(func() {
		receipt, err := r.Publish(r.ctx, r.space, Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"})
		if receipt.ID != id && !fault.Is(err, fault.Unavailable) {
			t.Errorf("the same key gave %q, %v; want %s", receipt.ID, err, id)
		}
	})
	testkit.Eventually(t, "the twin to wait for the key", func() bool {
		return r.count(`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`) > 0
	})
	r.ok(tx.Commit(r.ctx))
	twin.Wait()
	r.await(sub, Succeeded, 3)
	equal(t, "events", r.rows("events"), 3)
}

func TestOneKeyServesSQLAndHTTP(t *testing.T) {
	r := newRig(t, noWorker)
	draft := Draft{Event: "a", Data: []byte(`"é"`), Account: new("ü"), IdempotencyKey: "k"}
	first := must(r.Publish(r.ctx, r.space, draft)).ID
	var again string
	r.ok(r.db.QueryRow(r.ctx, `SELECT sealpost.publish('acme', 'a', '"é"', 'ü', ' k')`).Scan(&again))
	equal(t, "id", again, first)
	equal(t, "outbox", r.rows("outbox"), 0)
}

func TestSQLPublishRefusesWhatHTTPRefuses(t *testing.T) {
	r := newRig(t, noWorker, func(c *Config) { c.MaxDataBytes, c.MaxDataDepth = 100, 3 })
	r.exec(`SELECT sealpost.publish('acme', 'a', '1', idempotency_key => 'k')`)
	for args, field := range map[string]string{
		`'nobody', 'a', '1'`: "tenant", `NULL, 'a', '1'`: "tenant",
		`'acme', 'a ', '1'`: "event", `'acme', '', '1'`: "event", `'acme', E'a\n', '1'`: "event", `'acme', 'a*', '1'`: "event",
		`'acme', repeat('a', 201), '1'`: "event", `'acme', NULL, '1'`: "event",
		`'acme', 'a', '{'`: "data", `'acme', 'a', ''`: "data", `'acme', 'a', NULL`: "data", `'acme', 'a', 1`: "data",
		`'acme', 'a', '1 2'`: "data", `'acme', 'a', '[{"a":[[]]}]'`: "data", `'acme', 'a', repeat('1', 101)`: "data",
		`'acme', 'a', '1', ' '`: "account", `'acme', 'a', '1', repeat('a', 201)`: "account",
		`'acme', 'a', '2', NULL, 'k'`: "idempotency_key", `'acme', 'a', '1', NULL, repeat('k', 256)`: "idempotency_key",
		`'acme', 'a', '1', environment => 'prod'`: "environment",
	} {
		_, err := r.db.Exec(r.ctx, `SELECT sealpost.publish(`+args+`)`)
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || !strings.HasPrefix(pgErr.Message, field+": ") {
			t.Errorf("publish(%s) gave %v; want an error that names %s", args, err, field)
		}
	}
	for _, data := range []string{`[[[]],[[]],[[]]]`, `["[[[[\"[[[[", "\\", "]]"]`, "\uFEFFnull"} {
		r.exec(`SELECT sealpost.publish('acme', 'a', $1)`, data)
	}
	equal(t, "outbox", r.rows("outbox"), 4)
}

func TestARoleNeedsOneGrantAndGetsNothingElse(t *testing.T) {
	r := newRig(t)
	receiver, _ := r.receiver(nil, `"format":"raw"`)
	role := ids.Format("app_", ids.NewLong())
	r.exec(`CREATE ROLE ` + role + `; CREATE TABLE public.orders (id int); GRANT ALL ON public.orders TO ` + role + `;
		CREATE FUNCTION public.announce() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN PERFORM sealpost.publish('acme', 'order.created', row_to_json(NEW)); RETURN NULL; END $$;
		CREATE TRIGGER announce AFTER INSERT ON public.orders FOR EACH ROW EXECUTE FUNCTION public.announce()`)
	app := r.app()
	must(app.Exec(r.ctx, `SET ROLE `+role))
	denied := func(sql string) {
		t.Helper()
		if _, err := app.Exec(r.ctx, sql); err == nil || !strings.Contains(err.Error(), "permission denied") {
			t.Errorf("%s gave %v", sql, err)
		}
	}
	denied(`INSERT INTO orders VALUES (1)`)

	r.exec(`GRANT EXECUTE ON FUNCTION sealpost.publish TO ` + role)
	must(app.Exec(r.ctx, `INSERT INTO orders VALUES (2)`))
	equal(t, "sent", bodies(receiver.Wait(t, 1)), `{"id":2}`)
	denied(`SELECT * FROM sealpost.events`)
	equal(t, "functions it may run", r.count(`SELECT count(*) FROM pg_proc
		WHERE pronamespace = 'sealpost'::regnamespace AND has_function_privilege($1, oid, 'EXECUTE')`, role), 1)
}

func TestAnAlertIsAnEventOfTheOperator(t *testing.T) {
	r := newRig(t)
	receiver, _ := r.tenant("operator").receiver(nil, `"format":"raw"`)
	r.ok(r.Alert(r.ctx, "auth.burst", json.RawMessage(`{"failures":10}`)))
	equal(t, "sent", bodies(receiver.Wait(t, 1)), `{"failures":10}`)
}

func TestAPublishInSQLNotifiesNobodyAndCanBePrepared(t *testing.T) {
	t.Parallel()
	r := startNode(t, migrated(t, pgtest.Server(t, "max_prepared_transactions=2").URL("postgres"))).tenant("acme")
	receiver, _ := r.receiver(nil, `"format":"raw"`)
	app := r.app()
	for _, name := range []string{"1", "2"} { // PostgreSQL refuses to prepare a transaction that has notified
		must(app.Exec(r.ctx, `BEGIN; SELECT sealpost.publish('acme', 'a', '`+name+`', idempotency_key => '`+name+`'); PREPARE TRANSACTION '`+name+`'`))
	}
	must(app.Exec(r.ctx, `COMMIT PREPARED '2'`))
	equal(t, "sent", bodies(receiver.Wait(t, 1)), "2")
	must(app.Exec(r.ctx, `COMMIT PREPARED '1'`))
	equal(t, "sent", bodies(receiver.Wait(t, 2)), "2 1")
}
