package delivery

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
)

// startUpkeep starts the chores. Every worker runs them, and none depends on a leader: each is
// safe beside itself.
func (s *Service) startUpkeep() {
	s.every(3*time.Second, "resume tasks", s.resumeTasks)
	s.every(5*time.Second, "add up statistics", s.foldStats)
	s.every(5*time.Second, "vacuum", s.vacuumBusyTables)
	s.every(5*time.Second, "analyze", s.analyzeGrownTables)
	s.every(time.Minute, "sample the backlog", s.sampleBacklog)
	s.every(min(max(s.cfg.Retention/10, time.Second), time.Minute), "apply retention", s.applyRetention)
	s.every(min(max(s.cfg.Retention, time.Minute), time.Hour), "remove old statistics", s.removeOldStats)
}

// every runs a chore until the node stops, resting for gap in between.
func (s *Service) every(gap time.Duration, name string, chore func(context.Context) error) {
	s.background.Go(func() {
		for wait := min(gap, 5*time.Second); lane.Sleep(s.tasks, wait); wait = gap {
			err := contain.Run(s.cfg.Logger, "a chore", func() error { return chore(s.tasks) })
			// The lane sweep reports a database that is away.
			if err != nil && s.tasks.Err() == nil && !db.Unavailable(err) {
				s.cfg.Logger.Error("a chore failed", "chore", name, "error", err)
			}
		}
	})
}

// Autovacuum comes by once a minute at best. Under load these small tables turn over many times in
// that, and each look at them would wade through the dead rows.
var busyTables = []string{"queue", "lanes", "spaces", "outbox", "stat_changes", "river_job"}

const vacuumAtDeadRows = 20_000

func (s *Service) vacuumBusyTables(ctx context.Context) error {
	return s.maintain(ctx, `VACUUM (SKIP_LOCKED, TRUNCATE false)`, busyTables,
		`pg_stat_get_dead_tuples(oid) > $2::int + pg_stat_get_live_tuples(oid) / 5`, vacuumAtDeadRows)
}

// A young log multiplies between two visits of autovacuum, and its filters would be planned for a
// nearly empty table.
var logTables = []string{"events", "deliveries", "request_history"}

const analyzeAtChanges = 5000

func (s *Service) analyzeGrownTables(ctx context.Context) error {
	return s.maintain(ctx, `ANALYZE (SKIP_LOCKED)`, logTables, `pg_stat_get_mod_since_analyze(oid) > $2::int + 4 * reltuples`, analyzeAtChanges)
}

// maintain runs a command on those of the tables whose row in pg_class meets a condition, in which
// $2 is the threshold.
func (s *Service) maintain(ctx context.Context, command string, tables []string, condition string, threshold int) error {
	rows, _ := s.db.Query(ctx, `
		SELECT name FROM unnest($1::text[]) name JOIN pg_class ON oid = to_regclass('sealpost.' || name)
		WHERE `+condition, tables, threshold)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	start := time.Now()
	for i := 0; err == nil && i < len(names); i++ {
		_, err = s.db.Exec(ctx, command+` `+pgx.Identifier{db.Schema, names[i]}.Sanitize())
	}
	// While an old transaction keeps dead rows alive a vacuum achieves nothing, so its share is bounded.
	lane.Sleep(ctx, 10*time.Since(start))
	return err
}
