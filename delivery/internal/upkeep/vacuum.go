package upkeep

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
)

// Autovacuum comes by once a minute at best. Under load these small tables turn over many times in
// that, and each read of them would wade through the dead rows.
var busyTables = []string{"queue", "lanes", "spaces", "outbox", "stat_changes", "river_job", "key_queue", "key_cursors"}

const vacuumAtDeadRows = 20_000

// VacuumBusyTables vacuums those of them that have many dead rows.
func (k *Keeper) VacuumBusyTables(ctx context.Context) error {
	return k.maintain(ctx, `VACUUM (SKIP_LOCKED, TRUNCATE false)`, busyTables,
		`pg_stat_get_dead_tuples(oid) > $2::int + pg_stat_get_live_tuples(oid) / 5`, vacuumAtDeadRows)
}

// A young log multiplies between two visits of autovacuum, and its filters would be planned for a
// nearly empty table.
var logTables = []string{"events", "deliveries", "request_history"}

const analyzeAtChanges = 5000

// AnalyzeGrownTables analyzes those of them that have multiplied.
func (k *Keeper) AnalyzeGrownTables(ctx context.Context) error {
	return k.maintain(ctx, `ANALYZE (SKIP_LOCKED)`, logTables, `pg_stat_get_mod_since_analyze(oid) > $2::int + 4 * reltuples`, analyzeAtChanges)
}

// maintain runs a command on those of the tables whose row in pg_class meets a condition, in which
// $2 is the threshold.
func (k *Keeper) maintain(ctx context.Context, command string, tables []string, condition string, threshold int) error {
	rows, _ := k.db.Query(ctx, `
		SELECT name FROM unnest($1::text[]) name JOIN pg_class ON oid = to_regclass('sealpost.' || name)
		WHERE `+condition, tables, threshold)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	start := time.Now()
	for i := 0; err == nil && i < len(names); i++ {
		_, err = k.db.Exec(ctx, command+` `+pgx.Identifier{db.Schema, names[i]}.Sanitize())
	}
	// While an old transaction keeps dead rows alive a vacuum achieves nothing, so its share is bounded.
	clock.Sleep(ctx, 10*time.Since(start))
	return err
}
