//go:build compat

package compat_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func connect(t *testing.T, database string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), database)
	check(t, err)
	t.Cleanup(func() { conn.Close(context.Background()) })
	return conn
}

func query[T any](t *testing.T, conn *pgx.Conn, sql string, args ...any) []T {
	t.Helper()
	rows, _ := conn.Query(t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return values
}

// holds reports whether an SQL condition is true.
func holds(t *testing.T, conn *pgx.Conn, condition string) bool {
	t.Helper()
	return query[bool](t, conn, "SELECT "+condition)[0]
}

// roles numbers the roles, as all of a server's databases share them.
var roles atomic.Int64

// newRole returns a connection as a new role. If granted, it may publish, by the manual's statement.
func newRole(t *testing.T, database string, granted bool) *pgx.Conn {
	t.Helper()
	conn, role := connect(t, database), fmt.Sprint("app_", roles.Add(1))
	sql := "CREATE ROLE " + role + ";"
	if granted {
		sql += "GRANT EXECUTE ON FUNCTION sealpost.publish TO " + role + ";"
	}
	if _, err := conn.Exec(t.Context(), sql+"SET ROLE "+role); err != nil {
		t.Fatalf("%s %v", sql, err)
	}
	return conn
}

// sqlCalls are the released ways to call sealpost.publish, with the SQLSTATE of those it refuses.
var sqlCalls = []struct{ arguments, refusal string }{
	{`'acme', 'a', '{"b": 1, "a": 2}'`, ""},
	{`'acme', 'a', '{"b": 1, "a": 2}'::json, 'north'`, ""},
	{`'acme', 'a', '{"b": 1, "a": 2}'::jsonb, NULL, NULL`, ""},
	{`'acme', 'a', '1'::varchar, 'north', NULL, 'test'`, ""},
	{`tenant => 'acme', event => 'A_b:c-d.0', data => 'null'`, ""},
	{`environment => 'sandbox', idempotency_key => NULL, account => 'south', data => '2'::text, event => 'a', tenant => 'acme'`, ""},
	{`tenant => 'acme', event => 'a', data => '3'::text, account => NULL, idempotency_key => '', environment => NULL`, ""},
	{`'acme', 'a', '"other content"', NULL, 'taken'`, "23505"},
	{`'nobody', 'a', '1'`, "23503"},
	{`'acme', '', '1'`, "22023"},
	{`'acme', 'a', '{'`, "22P02"},
	{`'acme', 'a', NULL`, "22004"},
	{`'acme', 'a', 1`, "42804"},
}

func tryPublish(t *testing.T, conn *pgx.Conn, arguments string) (id, refusal string, err error) {
	t.Helper()
	err = conn.QueryRow(t.Context(), "SELECT sealpost.publish("+arguments+")").Scan(&id)
	if refused, ok := errors.AsType[*pgconn.PgError](err); ok {
		return "", refused.Code, err
	}
	check(t, err)
	return id, "", nil
}

func TestSQLCallersKeepTheirGrantsAndArguments(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *build) {
		database := pgtest.URL(t)
		operator := testkit.API{Key: old.run(t, database, "bootstrap")}
		node := old.serve(t, database, "--role=api")
		operator.At(node.URL).NewTenant(t, "acme")
		node.Stop(t)
		// These connections, and the statements that they prepare, outlive the migration.
		app, stranger := newRole(t, database, true), newRole(t, database, false)
		query[string](t, app, `SELECT sealpost.publish('acme', 'a', '1', NULL, 'taken')`)
		var before []string
		for _, call := range sqlCalls {
			id, refusal, err := tryPublish(t, app, call.arguments)
			if refusal != call.refusal {
				t.Fatalf("the release answers (%s) with %v", call.arguments, err)
			}
			before = append(before, id)
		}

		acme := operator.At(current.serve(t, database).URL).With("X-Tenant", "acme")
		var breaks []string
		for i, call := range sqlCalls {
			where := "sealpost.publish(" + call.arguments + "): "
			if id, refusal, err := tryPublish(t, app, call.arguments); refusal != call.refusal {
				was := cmp.Or(call.refusal, "an id")
				breaks = append(breaks, fmt.Sprintf("%sthe granted role got %s and gets %s", where, was, cmp.Or(id, fmt.Sprint(err))))
			} else if was, is := published(t, acme, before[i]), published(t, acme, id); was != is {
				breaks = append(breaks, fmt.Sprintf("%spublished %s and publishes %s", where, was, is))
			}
		}
		if _, refusal, err := tryPublish(t, stranger, sqlCalls[0].arguments); refusal != "42501" {
			breaks = append(breaks, fmt.Sprintf("sealpost.publish: a role without a grant is not denied (error: %v)", err))
		}
		report(t, append(breaks, query[string](t, connect(t, database), `
			SELECT oid::regprocedure || ': PUBLIC may execute it; revoke that in the migration' FROM pg_proc
			WHERE pronamespace = 'sealpost'::regnamespace AND has_function_privilege('public', oid, 'EXECUTE')`)...))
		// The manual's GRANT names no arguments, so it fails once the function has an overload.
		query[string](t, newRole(t, database, true), `SELECT sealpost.publish(`+sqlCalls[0].arguments+`)`)
	})
}

// published tells what a call's arguments became. A refused call has no id, and became nothing.
func published(t *testing.T, tenant testkit.API, id string) string {
	t.Helper()
	if id == "" {
		return "nothing"
	}
	for _, environment := range []string{"live", "sandbox"} {
		if event := tenant.With("X-Env", environment).Do(t, "GET", "/v1/events/"+id, nil); event.Status == 200 {
			return fmt.Sprintf("%s %v %v in %s", event.Text("event"), event.Value("account"), event.Value("data"), environment)
		}
	}
	t.Fatalf("the event %s, published in SQL, cannot be fetched", id)
	return ""
}
