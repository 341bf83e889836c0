package subscriptions

import (
	"context"
	"maps"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Also returns a store that calls fn inside the transaction of each change, so that what the caller keeps
// about a subscription is saved with it or not at all. An update that changes nothing does not call fn.
func (s *Store) Also(fn func(ctx context.Context, tx pgx.Tx, id int64) error) *Store {
	extended := *s
	extended.cfg.OnChange = func(ctx context.Context, tx pgx.Tx, id int64, stopped bool) error {
		if err := fn(ctx, tx, id); err != nil {
			return err
		}
		return s.cfg.OnChange(ctx, tx, id, stopped)
	}
	return &extended
}

// ListOldest is List from the other end, with the same cursors.
func (s *Store) ListOldest(ctx context.Context, space tenancy.Space, p page.Request) (page.Page[Subscription], error) {
	return s.list(ctx, space, p, `id > $3 ORDER BY id`, 0)
}

// ChangeHeaders removes some of a subscription's headers and then sets others, by their names in any letter
// case. The rest stay, even if another call has just set them.
func (s *Store) ChangeHeaders(ctx context.Context, space tenancy.Space, id string, remove []string, set map[string]string) error {
	_, err := s.edit(ctx, space, id, func(r *record) error {
		headers := map[string]string{}
		for name, masked := range r.Headers {
			if _, replaced := lookUp(set, name); !replaced {
				headers[name] = masked
			}
		}
		for _, gone := range remove {
			maps.DeleteFunc(headers, func(name, _ string) bool { return strings.EqualFold(name, gone) })
		}
		maps.Copy(headers, set)
		return s.apply(space, r, Change{Headers: patch.Set(headers)})
	})
	return err
}
