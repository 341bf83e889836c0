package subscriptions

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/seal"
)

const checkOwner = "master key check"

// CheckMasterKey returns an error unless the keyring holds every key under which something is
// stored. The first call on a database ties it to the current key.
func CheckMasterKey(ctx context.Context, d *db.DB, keyring *seal.Keyring) error {
	if _, err := d.Exec(ctx, `INSERT INTO sealpost.master_key_check (sealed) VALUES ($1) ON CONFLICT DO NOTHING`,
		keyring.Seal(nil, checkOwner)); err != nil {
		return err
	}
	rows, _ := d.Query(ctx, `
		SELECT 0::bigint, sealed FROM sealpost.master_key_check
		UNION ALL
		(SELECT DISTINCT ON (substring(sealed FOR $1::int)) id, sealed
		 FROM sealpost.subscriptions WHERE sealed IS NOT NULL)`, seal.IDSize)
	var id int64
	var sealed []byte
	_, err := pgx.ForEachRow(rows, []any{&id, &sealed}, func() error {
		owner := checkOwner
		if id != 0 {
			owner = ids.Subscription(id)
		}
		_, err := keyring.Open(sealed, owner)
		return err
	})
	return err
}

// RotateMasterKey encrypts every stored secret anew under the keyring's first key, and returns
// the number of subscriptions it rewrote. Nodes that hold that key can keep running.
func RotateMasterKey(ctx context.Context, d *db.DB, keyring *seal.Keyring) (int, error) {
	if err := CheckMasterKey(ctx, d, keyring); err != nil {
		return 0, err
	}
	total := 0
	for after := int64(0); ; {
		done, err := resealAfter(ctx, d, keyring, after)
		if err != nil {
			return total, fmt.Errorf("re-encrypt: %w", err)
		}
		if len(done) == 0 {
			break
		}
		total += len(done)
		after = done[len(done)-1]
	}
	_, err := d.Exec(ctx, `UPDATE sealpost.master_key_check SET sealed = $1`, keyring.Seal(nil, checkOwner))
	return total, err
}

// resealAfter rewrites the next few rows above the given id, and returns their ids in order.
func resealAfter(ctx context.Context, d *db.DB, keyring *seal.Keyring, after int64) (done []int64, err error) {
	err = d.Tx(ctx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `SELECT id, sealed FROM sealpost.subscriptions
			WHERE id > $1 AND substring(sealed FOR $2::int) <> $3 ORDER BY id LIMIT 200 FOR NO KEY UPDATE`,
			after, seal.IDSize, keyring.CurrentID())
		var id int64
		var sealed []byte
		var resealed [][]byte
		if _, err := pgx.ForEachRow(rows, []any{&id, &sealed}, func() error {
			plain, err := keyring.Open(sealed, ids.Subscription(id))
			done, resealed = append(done, id), append(resealed, keyring.Seal(plain, ids.Subscription(id)))
			return err
		}); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `UPDATE sealpost.subscriptions s SET sealed = n.sealed
			FROM unnest($1::bigint[], $2::bytea[]) n (id, sealed) WHERE s.id = n.id`, done, resealed)
		return err
	})
	return done, err
}
