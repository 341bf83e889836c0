package upkeep

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/publish"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

// removeOrphanAlerts erases the operator's alerts whose subscription has gone with its tenant. They
// name the tenant, and can quote its receiver.
func (k *Keeper) removeOrphanAlerts(ctx context.Context) error {
	operator, err := publish.OperatorSpace(ctx, k.db)
	if err != nil {
		return err
	}
	if err := k.cfg.CatchUp(ctx, operator); err != nil { // an alert may still be in the outbox
		return err
	}
	for _, name := range lane.Alerts {
		if err := k.removeOrphansNamed(ctx, operator, name); err != nil {
			return err
		}
	}
	return nil
}

func (k *Keeper) removeOrphansNamed(ctx context.Context, operator int64, name string) error {
	const batch, largestAlert = 1000, 8 << 10
	type alert struct {
		id           ids.Long
		subscription int64
	}
	for after := (ids.Long{}); ; {
		alerts, err := db.ReadPage(ctx, k.db, db.Page{SQL: `
			SELECT id, substring(data FOR $4::int) FROM sealpost.events
			WHERE space_id = $1 AND lower(name) = $2 AND id > $3 ORDER BY id LIMIT $5`,
		}, func(row pgx.CollectableRow) (a alert, err error) {
			var data []byte
			err = row.Scan(&a.id, &data)
			// The operator may publish events of its own under these names.
			var about struct {
				Tenant    string `json:"tenant"`
				WebhookID string `json:"webhook_id"`
			}
			if json.Unmarshal(data, &about) == nil && about.Tenant != "" {
				a.subscription, _ = ids.ParseSubscription(about.WebhookID)
			}
			return a, err
		}, operator, name, after, largestAlert, batch)
		if err != nil || len(alerts) == 0 {
			return err
		}
		after = alerts[len(alerts)-1].id
		alerts = slices.DeleteFunc(alerts, func(a alert) bool { return a.subscription == 0 })
		rows, _ := k.db.Query(ctx, `
			SELECT a.id FROM unnest($1::uuid[], $2::bigint[]) a (id, subscription)
			WHERE NOT EXISTS (SELECT FROM sealpost.subscriptions s WHERE s.id = a.subscription)`,
			db.Column(alerts, func(a alert) ids.Long { return a.id }), db.Column(alerts, func(a alert) int64 { return a.subscription }))
		orphans, err := pgx.CollectRows(rows, pgx.RowTo[ids.Long])
		if err == nil && len(orphans) > 0 {
			err = k.EraseEvents(ctx, operator, orphans)
		}
		if err != nil {
			return err
		}
	}
}

// replaceSamples ends the erasures whose spaces are empty. It has PostgreSQL take new samples of the
// columns that plans depend on: tenants' ids, event names and accounts.
func (k *Keeper) replaceSamples(ctx context.Context) error {
	return k.db.Tx(ctx, func(tx pgx.Tx) error {
		ended, err := tx.Exec(ctx, `DELETE FROM sealpost.erasures WHERE space_id IN (
			SELECT space_id FROM sealpost.erasures WHERE emptied ORDER BY space_id FOR UPDATE)`)
		if err != nil || ended.RowsAffected() == 0 {
			return err
		}
		// ANALYZE keeps the old samples of a table without rows, so the two that can be empty get one meanwhile.
		for _, statement := range []string{
			`INSERT INTO sealpost.events (space_id, seq, id, name, data) VALUES (0, 0, gen_random_uuid(), '', '')`,
			`INSERT INTO sealpost.deliveries (space_id, subscription_id, seq, created_at, event_id, attempt_count, status, event)
				VALUES (0, 0, 0, now(), gen_random_uuid(), 0, 'skipped', '')`,
			`ANALYZE sealpost.tenants, sealpost.spaces, sealpost.api_keys, sealpost.events, sealpost.deliveries`,
			`DELETE FROM sealpost.events WHERE space_id = 0`,
			`DELETE FROM sealpost.deliveries WHERE space_id = 0`,
		} {
			if _, err := tx.Exec(ctx, statement); err != nil {
				return err
			}
		}
		return nil
	})
}
