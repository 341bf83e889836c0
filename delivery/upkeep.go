package delivery

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/db"
)

// startUpkeep starts the chores. Every worker runs them, and none depends on a leader: each is
// safe beside itself.
func (s *Service) startUpkeep() {
	s.every(3*time.Second, "resume tasks", s.resumeTasks)
	s.every(5*time.Second, "add up statistics", s.foldStats)
	s.every(5*time.Second, "vacuum", s.vacuumBusyTables)
	s.every(time.Minute, "sample the backlog", s.sampleBacklog)
	s.every(min(max(s.cfg.Retention/10, time.Second), time.Minute), "apply retention", s.applyRetention)
	s.every(min(max(s.cfg.Retention, time.Minute), time.Hour), "remove old statistics", s.removeOldStats)
}

// every runs a chore until the node stops, resting for gap in between.
func (s *Service) every(gap time.Duration, name string, chore func(context.Context) error) {
	s.background.Go(func() {
		for wait := min(gap, 5*time.Second); lane.Sleep(s.tasks, wait); wait = gap {
			// The lane sweep reports a database that is away.
			if err := chore(s.tasks); err != nil && s.tasks.Err() == nil && !db.Unavailable(err) {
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
	rows, _ := s.db.Query(ctx, `
		SELECT name FROM unnest($1::text[]) name, to_regclass('sealpost.' || name) id
		WHERE pg_stat_get_dead_tuples(id) > $2 + pg_stat_get_live_tuples(id) / 5`, busyTables, vacuumAtDeadRows)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	start := time.Now()
	for i := 0; err == nil && i < len(names); i++ {
		_, err = s.db.Exec(ctx, `VACUUM (SKIP_LOCKED, TRUNCATE false) `+pgx.Identifier{db.Schema, names[i]}.Sanitize())
	}
	// While an old transaction keeps the dead rows alive this achieves nothing, so its share is bounded.
	lane.Sleep(ctx, 10*time.Since(start))
	return err
}
