package migrations_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/migrations"
	"github.com/sealpost/sealpost/outbox"
)

// beforeHandOver is the last migration under which sealpost.publish has six arguments. The next locks
// no table, so it does not wait for transactions that have published.
const beforeHandOver = 16

const insufficientPrivilege = "42501"

// newRole gives each role its own name, as all of a server's databases share them.
func newRole(t *testing.T, conn *pgx.Conn) string {
	role := ids.Format("App ", ids.NewLong())
	quoted := pgx.Identifier{role}.Sanitize()
	must(conn.Exec(t.Context(), `CREATE ROLE `+quoted))
	return quoted
}

// grantedApp returns a role with the manual's grant, and a connection as that role.
func grantedApp(t *testing.T, url string, admin *pgx.Conn) (string, *pgx.Conn) {
	role, conn := newRole(t, admin), connect(t, url)
	must(admin.Exec(t.Context(), `GRANT EXECUTE ON FUNCTION sealpost.publish TO `+role))
	must(conn.Exec(t.Context(), `SET ROLE `+role))
	return role, conn
}

// callers are an application's objects that publish. Some hold the function's name, and some its OID.
const callers = `
	CREATE VIEW by_view AS SELECT sealpost.publish('operator', 'view', '1'::jsonb, environment => 'test');
	CREATE FUNCTION by_atomic() RETURNS text LANGUAGE sql BEGIN ATOMIC SELECT sealpost.publish('operator', 'atomic', '1', 'eu'); END;
	CREATE FUNCTION by_sql() RETURNS text LANGUAGE sql AS $$ SELECT sealpost.publish('operator', 'sql', '1') $$;
	CREATE TABLE orders (event_id text DEFAULT sealpost.publish('operator', 'default', '1'::json));
	CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN NEW.event_id := sealpost.publish(tenant => 'operator', event => 'trigger', data => '1'); RETURN NEW; END $$;
	CREATE TRIGGER announce BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION announce();
	GRANT ALL ON by_view, orders TO PUBLIC`

var calls = []string{
	`SELECT * FROM by_view`, `SELECT by_atomic()`, `SELECT by_sql()`, `INSERT INTO orders DEFAULT VALUES`, `EXECUTE prepared('1')`,
}

// takeOutbox empties the outbox and tells what it held.
func takeOutbox(t *testing.T, conn *pgx.Conn) (held string) {
	must(0, conn.QueryRow(t.Context(), `WITH taken AS (DELETE FROM sealpost.outbox RETURNING *)
		SELECT string_agg(concat_ws(' ', space_id, name, account, convert_from(data, 'UTF8')), ', ' ORDER BY id) FROM taken`).Scan(&held))
	return held
}

func TestEveryCallerOfPublishOutlivesANewArgument(t *testing.T) {
	url, admin := atFirstFormat(t)
	role, app := grantedApp(t, url, admin)
	must(admin.Exec(t.Context(), callers))
	must(app.Exec(t.Context(), `PREPARE prepared (text) AS SELECT sealpost.publish('operator', 'prepared', $1)`))
	check := func(when string) {
		t.Helper()
		for _, call := range calls {
			must(app.Exec(t.Context(), call))
		}
		must(0, pgx.BeginFunc(t.Context(), app, func(tx pgx.Tx) error {
			_, err := outbox.Publish(t.Context(), tx, outbox.Event{Tenant: "operator", Name: "go", Data: []byte(`1`)})
			return err
		}))
		testkit.Equal(t, "events "+when, takeOutbox(t, admin), "2 view 1, 1 atomic eu 1, 1 sql 1, 1 default 1, 1 trigger 1, 1 prepared 1, 1 go 1")
	}
	check("before the migration")
	must(0, migrations.Up(t.Context(), url))
	check("after the migration")

	// One more argument, added as docs/compatibility.md says.
	must(admin.Exec(t.Context(), `DO $$
		DECLARE definition text := pg_get_functiondef('sealpost.publish'::regproc);
		BEGIN
			ALTER FUNCTION sealpost.publish RENAME TO publish_before_another;
			EXECUTE regexp_replace(definition, '\)\s+RETURNS', ', another text[] DEFAULT NULL) RETURNS');
			CALL sealpost.hand_over_publish('sealpost.publish_before_another');
		END $$`))
	check("after another argument")
	_, later := grantedApp(t, url, admin)
	must(later.Exec(t.Context(), `SELECT sealpost.publish('operator', 'a', '1', ordering_key => 'k', another => '{}')`))

	must(admin.Exec(t.Context(), `REVOKE EXECUTE ON FUNCTION sealpost.publish FROM `+role))
	for _, call := range calls {
		_, err := app.Exec(t.Context(), call)
		testkit.Equal(t, call+" after a REVOKE", db.State(err), insufficientPrivilege)
	}
}

func TestPublishKeepsItsOwnerAndExactlyItsGrants(t *testing.T) {
	url, admin := migratedTo(t, beforeHandOver)
	must(admin.Exec(t.Context(), fmt.Sprintf(`
		ALTER FUNCTION sealpost.publish OWNER TO %s;
		GRANT EXECUTE ON FUNCTION sealpost.publish TO %s;
		GRANT EXECUTE ON FUNCTION sealpost.publish TO %s WITH GRANT OPTION;
		ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO %s`, newRole(t, admin), newRole(t, admin), newRole(t, admin), newRole(t, admin))))
	const rights = `SELECT concat_ws(' ', proowner::regrole, prosecdef, proconfig, ARRAY(SELECT item::text FROM unnest(proacl) item ORDER BY 1))
		FROM pg_proc WHERE pronamespace = 'sealpost'::regnamespace AND proname = 'publish'`
	before := text(t, admin, rights)
	must(0, migrations.Up(t.Context(), url))
	testkit.Equal(t, "rights", text(t, admin, rights), before)
}

func TestPublishesThatAreUnderWayOutliveANewArgument(t *testing.T) {
	url, admin := migratedTo(t, beforeHandOver)
	_, open := grantedApp(t, url, admin)
	must(open.Exec(t.Context(), `BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_advisory_xact_lock(1);
		SELECT sealpost.publish('operator', 'a', '1', idempotency_key => 'k')`))
	// Each statement publishes three times and waits for the open transaction in its second row: the
	// first between two calls, and the second inside one.
	waiting := []string{
		`SELECT CASE n WHEN 2 THEN pg_advisory_xact_lock(1) END, sealpost.publish('operator', 'a', '1') FROM generate_series(1, 3) n`,
		`SELECT sealpost.publish('operator', 'a', '1', NULL, CASE n WHEN 2 THEN 'k' END) FROM generate_series(1, 3) n`,
	}
	ended := make(chan error, len(waiting))
	for _, statement := range waiting {
		_, app := grantedApp(t, url, admin)
		go func() {
			_, err := app.Exec(t.Context(), statement)
			ended <- err
		}()
	}
	testkit.Eventually(t, "both statements to wait", func() bool {
		return text(t, admin, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`) == "2"
	})
	must(0, migrations.Up(t.Context(), url))
	must(open.Exec(t.Context(), `SELECT sealpost.publish('operator', 'a', '1'); COMMIT`))
	for range waiting {
		must(0, testkit.Receive(t, "a statement's end", ended))
	}
	testkit.Equal(t, "events, of which one was a repeat", text(t, admin, `SELECT count(*) FROM sealpost.outbox`), "7")
}

func TestNoPublishFailsWhileTheMigrationsRun(t *testing.T) {
	url, admin := atFirstFormat(t)
	must(admin.Exec(t.Context(), callers))
	var published atomic.Int64
	var done atomic.Bool
	var apps sync.WaitGroup
	stop := func() { done.Store(true); apps.Wait() }
	defer stop()
	for _, call := range []string{`SELECT * FROM by_view`, `SELECT sealpost.publish('operator', 'a', '1')`} {
		_, app := grantedApp(t, url, admin)
		apps.Go(func() {
			for !done.Load() {
				if _, err := app.Exec(t.Context(), call); err != nil {
					t.Errorf("%s: %v", call, err)
					return
				}
				published.Add(1)
			}
		})
	}
	awaitMore := func() {
		enough := published.Load() + 20
		testkit.Eventually(t, "more publishes", func() bool { return published.Load() >= enough || t.Failed() })
	}
	awaitMore()
	must(0, migrations.Up(t.Context(), url))
	awaitMore()
	stop()
	testkit.Equal(t, "events", text(t, admin, `SELECT count(*) FROM sealpost.outbox`), fmt.Sprint(published.Load()))
}
