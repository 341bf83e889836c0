package access

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/ids"
)

const pruneBatch = 2000

// Prune deletes, in small batches, the history that is past the retention and the links, sessions
// and counters that have expired. Any number of nodes may run it at once. Ended keys are kept.
func (s *Service) Prune(ctx context.Context) error {
	now := s.now()
	expired := []struct {
		table, condition string
		before           any
	}{
		{"portal_links", "expires_at < $1", now},
		// Meanwhile a session's cookie is told that it expired, or is led to its return URL.
		{"sessions", "expires_at < $1 AND return_url IS NULL", now.Add(-time.Hour)},
		{"sessions", "expires_at < $1", now.Add(-returnLife)},
		{"rate_counters", "minute < $1", now.Add(-10*time.Minute).Unix() / 60},
	}
	for _, e := range expired {
		if err := s.deleteAll(ctx, e.table, e.condition, e.before); err != nil {
			return err
		}
	}
	return s.pruneHistory(ctx)
}

// pruneHistory deletes the lines that are too old and those of erased tenants.
func (s *Service) pruneHistory(ctx context.Context) error {
	// The recursion hops from each space's oldest line to the next space's, one index probe each.
	rows, _ := s.db.Query(ctx, `
		WITH RECURSIVE oldest AS (
			(SELECT space_id, id FROM sealpost.request_history ORDER BY space_id, id LIMIT 1)
			UNION ALL
			SELECT next.* FROM oldest, LATERAL (
				SELECT space_id, id FROM sealpost.request_history
				WHERE space_id > oldest.space_id ORDER BY space_id, id LIMIT 1
			) AS next
		), bounds AS (
			SELECT o.space_id, o.id, CASE WHEN o.space_id = 0 OR p.id IS NOT NULL THEN $1::uuid ELSE $2::uuid END AS keep_from
			FROM oldest o LEFT JOIN sealpost.spaces p ON p.id = o.space_id
		)
		SELECT space_id, keep_from FROM bounds WHERE id < keep_from`,
		ids.Floor(s.now().Add(-s.cfg.Retention)), ids.Long{0: 0xff})
	type bound struct {
		SpaceID  int64
		KeepFrom ids.Long
	}
	bounds, err := pgx.CollectRows(rows, pgx.RowToStructByPos[bound])
	if err != nil {
		return err
	}
	for _, b := range bounds {
		err := s.deleteAll(ctx, "request_history", "space_id = $1 AND id < $2 ORDER BY id", b.SpaceID, b.KeepFrom)
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) deleteAll(ctx context.Context, table, condition string, args ...any) error {
	statement := fmt.Sprintf(`
		DELETE FROM sealpost.%[1]s WHERE ctid = ANY (ARRAY (
			SELECT ctid FROM sealpost.%[1]s WHERE %[2]s LIMIT %[3]d FOR UPDATE SKIP LOCKED))`, table, condition, pruneBatch)
	for {
		tag, err := s.db.Exec(ctx, statement, args...)
		if err != nil || tag.RowsAffected() < pruneBatch {
			return err
		}
	}
}
