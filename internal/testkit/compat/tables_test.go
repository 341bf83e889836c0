//go:build compat

package compat_test

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// table is the rows of one of Sealpost's tables, each as a JSON object.
type table struct {
	name string
	rows []string
}

// readTables leaves out River's tables, which River migrates.
func readTables(t *testing.T, conn *pgx.Conn) (tables []table) {
	for _, name := range query[string](t, conn, `
		SELECT 'sealpost.' || quote_ident(tablename) FROM pg_tables WHERE schemaname = 'sealpost' AND tablename NOT LIKE 'river%'`) {
		tables = append(tables, table{name, query[string](t, conn, `SELECT to_jsonb(t)::text FROM `+name+` t`)})
	}
	return tables
}

// lostRows finds what a migration took from the released columns, also those that no route shows.
func lostRows(t *testing.T, conn *pgx.Conn, before []table) (breaks []string) {
	for _, old := range before {
		if !query[bool](t, conn, `SELECT to_regclass($1) IS NOT NULL`, old.name)[0] {
			breaks = append(breaks, old.name+": the table is gone")
			continue
		}
		// A missing row is compared with the row that is most like it, to name the columns.
		breaks = append(breaks, query[string](t, conn, `
			WITH kept AS MATERIALIZED (SELECT to_jsonb(t) AS kept FROM `+old.name+` t)
			SELECT $1::text || coalesce('.' || name || ': the migration lost or changed stored values', ': the migration lost rows')
			FROM (
				SELECT value AS old FROM jsonb_array_elements($2::jsonb)
				EXCEPT SELECT (SELECT jsonb_object_agg(key, value) FROM jsonb_each(kept) WHERE $2::jsonb -> 0 ? key) FROM kept
				LIMIT 20) missing
			LEFT JOIN LATERAL (
				SELECT ARRAY(SELECT key FROM jsonb_each(old) WHERE kept -> key IS DISTINCT FROM value) AS changed FROM kept
				ORDER BY (SELECT count(*) FROM jsonb_each(old) WHERE kept -> key IS DISTINCT FROM value) LIMIT 1) nearest ON true
			LEFT JOIN LATERAL unnest(changed) name ON true`, old.name, "["+strings.Join(old.rows, ",")+"]")...)
	}
	return breaks
}
