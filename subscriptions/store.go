package subscriptions

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Config is what a Store needs. Every field but Format and Signatures is required.
type Config struct {
	DB      *db.DB
	Keyring *seal.Keyring
	Guard   *netguard.Guard
	Sandbox *sandbox.Pool
	// Brand is the middle of the names of our own headers, which a subscription may not set.
	Brand string
	// Limit is the most subscriptions in one environment of one tenant.
	Limit int
	// Format and Signatures are those of a subscription that names none. An empty Format is the envelope.
	Format     string
	Signatures []Signature
	// OnChange runs inside the transaction of every change, while publishes in that space wait.
	// Stopped is true if the subscription is now disabled or deleted.
	OnChange func(ctx context.Context, tx pgx.Tx, id int64, stopped bool) error
}

// Store keeps subscriptions in PostgreSQL.
type Store struct{ cfg Config }

// NewStore returns a Store.
func NewStore(cfg Config) *Store { return &Store{cfg: cfg} }

var errMissing = fault.Missing("webhook")

// Conditions on a row, given the space's id as $1 and its accounts as $2.
const (
	owned   = `space_id = $1 AND ($2::text[] IS NULL OR accounts <@ $2)`
	visible = owned + ` AND deleted_at IS NULL`
)

// Create adds a subscription. The result alone carries its secret.
func (s *Store) Create(ctx context.Context, space tenancy.Space, c Change) (Subscription, error) {
	r := &record{Subscription: s.Defaults(), id: ids.NewSubscription(), spaceID: space.ID}
	r.ID = ids.Subscription(r.id)
	if err := s.apply(space, r, c); err != nil {
		return Subscription{}, err
	}
	c.MaySign = true // the reply has the secret
	if err := s.checkLogic(ctx, space.Tenant, &Subscription{}, c); err != nil {
		return Subscription{}, err
	}
	secret, err := newSecret(c.Secret)
	if err != nil {
		return Subscription{}, err
	}
	r.private.Secrets = []Secret{secret}

	err = s.cfg.DB.Tx(ctx, func(tx pgx.Tx) error {
		if err := lockSpace(ctx, tx, space.ID); err != nil {
			return err
		}
		var count int
		if err := tx.QueryRow(ctx, `SELECT count(*) FROM sealpost.subscriptions WHERE `+visible,
			space.ID, nil).Scan(&count); err != nil {
			return err
		}
		if count >= s.cfg.Limit {
			return fault.New(fault.LimitReached, "this environment has its limit of %d webhooks; delete one first", s.cfg.Limit)
		}
		return s.commit(ctx, tx, r)
	})
	if err != nil {
		return Subscription{}, err
	}
	r.Secret = secret.Text
	return r.Subscription, nil
}

// Get returns one subscription.
func (s *Store) Get(ctx context.Context, space tenancy.Space, id string) (Subscription, error) {
	r, err := find(ctx, s.cfg.DB, space, id, "")
	if err != nil {
		return Subscription{}, err
	}
	return s.withWaiting(ctx, space, r.Subscription)
}

// CheckKnown returns a NotFound fault unless the caller can see the subscription, or could before
// it was deleted.
func (s *Store) CheckKnown(ctx context.Context, space tenancy.Space, id string) error {
	number, _ := ids.ParseSubscription(id)
	err := s.cfg.DB.QueryRow(ctx, `SELECT FROM sealpost.subscriptions WHERE `+owned+` AND id = $3`,
		space.ID, space.Accounts, number).Scan()
	if errors.Is(err, pgx.ErrNoRows) {
		return errMissing
	}
	return err
}

// List returns subscriptions, newest first.
func (s *Store) List(ctx context.Context, space tenancy.Space, p page.Request) (page.Page[Subscription], error) {
	return s.list(ctx, space, p, `id < $3 ORDER BY id DESC`, math.MaxInt64)
}

// list reads on from the cursor's id, or else from start. Onward is the condition on that id, as $3, and the order.
func (s *Store) list(ctx context.Context, space tenancy.Space, p page.Request, onward string, start int64) (page.Page[Subscription], error) {
	size, err := p.Size()
	if err != nil {
		return page.Page[Subscription]{}, err
	}
	if p.Cursor != "" {
		var ok bool
		if start, ok = ids.ParseSubscription(p.Cursor); !ok {
			return page.Page[Subscription]{}, page.ErrCursor
		}
	}
	rows, _ := s.cfg.DB.Query(ctx, `SELECT `+columns+` FROM sealpost.subscriptions
		WHERE `+visible+` AND `+onward+` LIMIT $4`, space.ID, space.Accounts, start, size+1)
	list, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (Subscription, error) {
		var r record
		err := r.scan(row)
		return r.Subscription, err
	})
	if err == nil {
		err = s.addWaiting(ctx, space, list)
	}
	return page.Of(list, size, func(sub Subscription) string { return sub.ID }), err
}

// Update changes a subscription. Attempts that start after it returns use the new settings.
func (s *Store) Update(ctx context.Context, space tenancy.Space, id string, c Change) (Subscription, error) {
	if c.Filter.Given() || c.Transform.Given() {
		old, err := find(ctx, s.cfg.DB, space, id, "")
		if err == nil {
			err = s.checkLogic(ctx, space.Tenant, &old.Subscription, c)
		}
		if err != nil {
			return Subscription{}, err
		}
	}
	sub, err := s.edit(ctx, space, id, func(r *record) error {
		// The reply that created it can be sent back too.
		current := r.private.Secrets[len(r.private.Secrets)-1].Text
		if given := strings.TrimSpace(c.Secret.Value); c.Secret.Given() && given != Mask && given != current {
			return fault.Invalid("secret", "is set on create only; change it with POST /v1/webhooks/{id}/rotate-secret")
		}
		if _, differs := changedScript(r.Transform, c.Transform); differs && !c.MaySign {
			return errScriptScope
		}
		return s.apply(space, r, c)
	})
	if err != nil {
		return Subscription{}, err
	}
	return s.withWaiting(ctx, space, sub) // after the commit, because publishes wait for that
}

// checkLogic tries a new filter and a new transform in the sandbox. An unchanged one is not judged again, so
// that it cannot stand in the way of a change.
func (s *Store) checkLogic(ctx context.Context, tenant string, old *Subscription, c Change) error {
	if orElse(old.Filter, "") != c.Filter.Value {
		if err := s.checkFilter(ctx, tenant, c.Filter); err != nil {
			return err
		}
	}
	switch script, differs := changedScript(old.Transform, c.Transform); {
	case !differs:
		return nil
	case !c.MaySign:
		return errScriptScope
	default:
		return s.checkTransform(ctx, tenant, script)
	}
}

// Delete removes a subscription and its secrets. Its waiting deliveries become skipped, and its
// log stays until retention takes it.
func (s *Store) Delete(ctx context.Context, space tenancy.Space, id string) error {
	return s.locked(ctx, space, id, func(tx pgx.Tx, r *record) error {
		if _, err := tx.Exec(ctx, `UPDATE sealpost.subscriptions SET deleted_at = now(), sealed = NULL, url = '', request = NULL
			WHERE id = $1`, r.id); err != nil {
			return err
		}
		return s.cfg.OnChange(ctx, tx, r.id, true)
	})
}

// edit lets fn change an opened record, and saves it if it differs afterwards.
func (s *Store) edit(ctx context.Context, space tenancy.Space, id string, fn func(*record) error) (Subscription, error) {
	var result Subscription
	err := s.locked(ctx, space, id, func(tx pgx.Tx, r *record) error {
		if r.unknown {
			return errUnknownSetting
		}
		if err := s.open(r); err != nil {
			return err
		}
		before := r.fingerprint()
		if err := fn(r); err != nil {
			return err
		}
		if !slices.Equal(before, r.fingerprint()) {
			if err := s.commit(ctx, tx, r); err != nil {
				return err
			}
		}
		result = r.Subscription
		return nil
	})
	return result, err
}

func (r *record) fingerprint() []byte {
	text, _ := json.Marshal([]any{r.Subscription, r.private}) // plain values always marshal
	return text
}

// locked runs fn in a transaction that holds the subscription's space and row.
func (s *Store) locked(ctx context.Context, space tenancy.Space, id string, fn func(pgx.Tx, *record) error) error {
	return s.cfg.DB.Tx(ctx, func(tx pgx.Tx) error {
		if err := lockSpace(ctx, tx, space.ID); err != nil {
			return err
		}
		r, err := find(ctx, tx, space, id, "FOR NO KEY UPDATE")
		if err != nil {
			return err
		}
		return fn(tx, r)
	})
}

func (s *Store) commit(ctx context.Context, tx pgx.Tx, r *record) error {
	if err := s.save(ctx, tx, r); err != nil {
		return err
	}
	return s.cfg.OnChange(ctx, tx, r.id, r.Status == Disabled)
}

// lockSpace makes publishes wait for this transaction, and outdates the Matchers they hold.
func lockSpace(ctx context.Context, tx pgx.Tx, id int64) error {
	tag, err := tx.Exec(ctx, `UPDATE sealpost.spaces SET version = version + 1 WHERE id = $1`, id)
	if err == nil && tag.RowsAffected() == 0 {
		return fault.Missing("tenant")
	}
	return err
}

func find(ctx context.Context, q db.Querier, space tenancy.Space, id, lock string) (*record, error) {
	var r record
	number, ok := ids.ParseSubscription(id)
	if !ok {
		return &r, errMissing
	}
	err := r.scan(q.QueryRow(ctx, `SELECT `+columns+` FROM sealpost.subscriptions WHERE `+visible+` AND id = $3 `+lock,
		space.ID, space.Accounts, number))
	if errors.Is(err, pgx.ErrNoRows) {
		return &r, errMissing
	}
	return &r, err
}
