package delivery_test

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

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/outbox"
)

func TestOnlyACommittedTransactionSendsItsEvents(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"format":"raw","ordered":true`)
	app := r.App()

	tx := testkit.Must(app.Begin(r.Ctx))
	testkit.Must(outbox.Publish(r.Ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`"lost"`)}))
	r.OK(tx.Rollback(r.Ctx))

	tx = testkit.Must(app.Begin(r.Ctx))
	inner := testkit.Must(tx.Begin(r.Ctx))
	testkit.Must(outbox.Publish(r.Ctx, inner, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`"lost"`)}))
	r.OK(inner.Rollback(r.Ctx))
	id := testkit.Must(outbox.Publish(r.Ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`{"go": 1.0}`), Account: "eu"}))
	testkit.Must(outbox.Publish(r.Ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`"test"`), Environment: "test"}))
	testkit.Equal(t, "rows", testkit.Must(pgx.CollectOneRow(testkit.Must(tx.Query(r.Ctx, `SELECT count(*) FROM sealpost.outbox`)), pgx.RowTo[int])), 2)
	r.OK(tx.Commit(r.Ctx))

	psql := exec.Command(pgtest.Tool(t, "psql"), "-v", "ON_ERROR_STOP=1", r.DB.Config().ConnString())
	psql.Stdin = strings.NewReader(`
		BEGIN; SELECT sealpost.publish(tenant => 'acme', event => 'a', data => '"lost"'); ROLLBACK;
		BEGIN; SELECT sealpost.publish(tenant => 'acme', event => 'a', data => '{"z":1,  "a":"\u0000"}'); COMMIT;
		SELECT sealpost.publish('acme', 'a', '{"json":  1}'::json), sealpost.publish('acme', 'a', '{"jsonb":  1}'::jsonb);`)
	if out, err := psql.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}

	r.Await(sub, delivery.Succeeded, 4)
	r.AwaitRest()
	testkit.Equal(t, "sent", rig.Bodies(receiver.Requests()), `{"go": 1.0} {"z":1,  "a":"\u0000"} {"json":  1} {"jsonb": 1}`)
	stored := testkit.Must(r.Event(r.Ctx, r.Space, id))
	testkit.Equal(t, "account and id", *stored.Account+receiver.Requests()[0].EventID(), "eu"+id)
	if age := time.Since(stored.CreatedAt); age < 0 || age > time.Hour {
		t.Errorf("the id made in SQL says %v", stored.CreatedAt)
	}
}

func TestSQLPublishesKeepTheirOrderWhileTwoNodesDrain(t *testing.T) {
	r := rig.New(t)
	r.Peer()
	receiver, sub := r.Receiver(nil, `"format":"raw","ordered":true`)
	app := r.App()
	for i := range 100 {
		testkit.Must(app.Exec(r.Ctx, `SELECT sealpost.publish('acme', 'a', $1)`, fmt.Sprint(i)))
	}
	testkit.Must(app.Exec(r.Ctx, `SELECT sealpost.publish('acme', 'a', n::text) FROM generate_series(100, 699) n`))
	r.Await(sub, delivery.Succeeded, 700)
	for i, got := range receiver.Requests() {
		testkit.Equal(t, "body", string(got.Body), fmt.Sprint(i))
	}
}

func TestWhatFollowsAnSQLPublishFindsItThereAlsoWithoutAWorker(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	receiver, sub := r.Receiver(nil, `"format":"raw","ordered":true`)
	app := r.App()
	inSQL := func(data string) (id string) {
		r.OK(app.QueryRow(r.Ctx, `SELECT sealpost.publish('acme', 'a', $1)`, data).Scan(&id))
		return id
	}
	testkit.Equal(t, "the data", string(testkit.Must(r.Event(r.Ctx, r.Space, inSQL("1"))).Data), "1")
	r.OK(r.EraseEvent(r.Ctx, r.Space, inSQL("0")))
	inSQL("2")
	r.PublishJSON("a", "3")
	inSQL("4")
	var together sync.WaitGroup
	for range 3 {
		together.Go(func() { r.PublishJSON("a", "5") })
	}
	together.Wait()
	r.Peer(func(c *delivery.Config) { c.Worker = true })
	r.Await(sub, delivery.Succeeded, 7)
	testkit.Equal(t, "arrivals", rig.Bodies(receiver.Requests()), "1 2 3 4 5 5 5")
}

func TestSQLTakesBothNamesOfTheTestEnvironment(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	r.Exec(`SELECT sealpost.publish('acme', 'a', '1', environment => name) FROM unnest('{test,Sandbox}'::text[]) name`)
	testkit.Equal(t, "test events", r.Count(`SELECT count(*) FROM sealpost.outbox JOIN sealpost.spaces p ON p.id = space_id WHERE environment = 'test'`), 2)
}

func TestAnOpenTransactionBlocksNothingButItsOwnKey(t *testing.T) {
	r := rig.New(t)
	_, sub := r.Receiver(nil, "")
	tx := testkit.Must(r.App().Begin(r.Ctx))
	id := testkit.Must(outbox.Publish(r.Ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`1`), IdempotencyKey: "k"}))

	r.PublishJSON("a", `2`)
	r.Exec(`SELECT sealpost.publish('acme', 'a', '3')`)
	r.Change(sub, `"description":"changed"`)
	r.Await(sub, delivery.Succeeded, 2)

	var twin sync.WaitGroup
	twin.Go(func() {
		receipt, err := r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"})
		if receipt.ID != id && !fault.Is(err, fault.Unavailable) {
			t.Errorf("the same key gave %q, %v; want %s", receipt.ID, err, id)
		}
	})
	testkit.Eventually(t, "the twin to wait for the key", func() bool {
		return r.Count(`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`) > 0
	})
	r.OK(tx.Commit(r.Ctx))
	twin.Wait()
	r.Await(sub, delivery.Succeeded, 3)
	testkit.Equal(t, "events", r.Rows("events"), 3)
}

func TestOneKeyServesSQLAndHTTP(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	draft := delivery.Draft{Event: "a", Data: []byte(`"é"`), Account: new("ü"), IdempotencyKey: "k"}
	first := testkit.Must(r.Publish(r.Ctx, r.Space, draft)).ID
	var again string
	r.OK(r.DB.QueryRow(r.Ctx, `SELECT sealpost.publish('acme', 'a', '"é"', 'ü', ' k')`).Scan(&again))
	testkit.Equal(t, "id", again, first)
	testkit.Equal(t, "outbox", r.Rows("outbox"), 0)
}

func TestSQLPublishRefusesWhatHTTPRefuses(t *testing.T) {
	r := rig.New(t, rig.NoWorker, func(c *delivery.Config) { c.MaxDataBytes, c.MaxDataDepth = 100, 3 })
	r.Exec(`SELECT sealpost.publish('acme', 'a', '1', idempotency_key => 'k')`)
	for args, field := range map[string]string{
		`'nobody', 'a', '1'`: "tenant", `NULL, 'a', '1'`: "tenant",
		`'acme', 'a ', '1'`: "event", `'acme', '', '1'`: "event", `'acme', E'a\n', '1'`: "event", `'acme', 'a*', '1'`: "event",
		`'acme', repeat('a', 201), '1'`: "event", `'acme', NULL, '1'`: "event",
		`'acme', 'a', '{'`: "data", `'acme', 'a', ''`: "data", `'acme', 'a', NULL`: "data", `'acme', 'a', 1`: "data",
		`'acme', 'a', '1 2'`: "data", `'acme', 'a', '[{"a":[[]]}]'`: "data", `'acme', 'a', repeat('1', 101)`: "data",
		`'acme', 'a', '1', ' '`: "account", `'acme', 'a', '1', repeat('a', 201)`: "account",
		`'acme', 'a', '2', NULL, 'k'`: "idempotency_key", `'acme', 'a', '1', NULL, repeat('k', 256)`: "idempotency_key",
		`'acme', 'a', '1', environment => 'prod'`: "environment",
		`'acme', 'a', '1', ordering_key => ''`:    "ordering_key", `'acme', 'a', '1', ordering_key => E' \t'`: "ordering_key",
		`'acme', 'a', '1', ordering_key => repeat('k', 201)`: "ordering_key",
	} {
		_, err := r.DB.Exec(r.Ctx, `SELECT sealpost.publish(`+args+`)`)
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || !strings.HasPrefix(pgErr.Message, field+": ") {
			t.Errorf("publish(%s) gave %v; want an error that names %s", args, err, field)
		}
	}
	for _, data := range []string{`[[[]],[[]],[[]]]`, `["[[[[\"[[[[", "\\", "]]"]`, "\uFEFFnull"} {
		r.Exec(`SELECT sealpost.publish('acme', 'a', $1)`, data)
	}
	testkit.Equal(t, "outbox", r.Rows("outbox"), 4)
}

func TestARoleNeedsOneGrantAndGetsNothingElse(t *testing.T) {
	r := rig.New(t)
	receiver, _ := r.Receiver(nil, `"format":"raw"`)
	role := ids.Format("app_", ids.NewLong())
	r.Exec(`CREATE ROLE ` + role + `; CREATE TABLE public.orders (id int); GRANT ALL ON public.orders TO ` + role + `;
		CREATE FUNCTION public.announce() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN PERFORM sealpost.publish('acme', 'order.created', row_to_json(NEW)); RETURN NULL; END $$;
		CREATE TRIGGER announce AFTER INSERT ON public.orders FOR EACH ROW EXECUTE FUNCTION public.announce()`)
	app := r.App()
	testkit.Must(app.Exec(r.Ctx, `SET ROLE `+role))
	denied := func(sql string) {
		t.Helper()
		if _, err := app.Exec(r.Ctx, sql); err == nil || !strings.Contains(err.Error(), "permission denied") {
			t.Errorf("%s gave %v", sql, err)
		}
	}
	denied(`INSERT INTO orders VALUES (1)`)

	r.Exec(`GRANT EXECUTE ON FUNCTION sealpost.publish TO ` + role)
	testkit.Must(app.Exec(r.Ctx, `INSERT INTO orders VALUES (2)`))
	testkit.Equal(t, "sent", rig.Bodies(receiver.Wait(t, 1)), `{"id":2}`)
	denied(`SELECT * FROM sealpost.events`)
	testkit.Equal(t, "functions it may run", r.Count(`SELECT count(*) FROM pg_proc
		WHERE pronamespace = 'sealpost'::regnamespace AND has_function_privilege($1, oid, 'EXECUTE')`, role), 1)
}

func TestAnAlertIsAnEventOfTheOperator(t *testing.T) {
	r := rig.New(t)
	receiver, _ := r.Tenant("operator").Receiver(nil, `"format":"raw"`)
	r.OK(r.Alert(r.Ctx, "auth.burst", json.RawMessage(`{"failures":10}`)))
	testkit.Equal(t, "sent", rig.Bodies(receiver.Wait(t, 1)), `{"failures":10}`)
}

func TestAPublishInSQLNotifiesNobodyAndCanBePrepared(t *testing.T) {
	t.Parallel()
	r := rig.Start(t, rig.Migrated(t, pgtest.Server(t, "max_prepared_transactions=2").URL("postgres"))).Tenant("acme")
	receiver, _ := r.Receiver(nil, `"format":"raw"`)
	app := r.App()
	for _, name := range []string{"1", "2"} { // PostgreSQL refuses to prepare a transaction that has notified
		testkit.Must(app.Exec(r.Ctx, `BEGIN; SELECT sealpost.publish('acme', 'a', '`+name+`', idempotency_key => '`+name+`'); PREPARE TRANSACTION '`+name+`'`))
	}
	testkit.Must(app.Exec(r.Ctx, `COMMIT PREPARED '2'`))
	testkit.Equal(t, "sent", rig.Bodies(receiver.Wait(t, 1)), "2")
	testkit.Must(app.Exec(r.Ctx, `COMMIT PREPARED '1'`))
	testkit.Equal(t, "sent", rig.Bodies(receiver.Wait(t, 2)), "2 1")
}
