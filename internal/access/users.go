package access

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// ofUser matches the links or sessions, as x, of the user $1 that lie within the caller's tenant $2,
// environment $3 and accounts $4. For the operator in no tenant those are the ones that operator keys
// made, because a tenant may use the same id for someone else.
const ofUser = `x.user_id = $1 AND EXISTS (
	SELECT FROM sealpost.api_keys k, sealpost.spaces p
	WHERE k.id = x.key_id AND p.id = x.space_id
		AND (p.tenant_id = $2 OR $2 = '' AND k.tenant_id IS NULL)
		AND $3 IN ('', p.environment)
		AND ($4::text[] IS NULL OR coalesce(x.accounts, k.accounts) <@ $4))`

// EndSessions ends a person's sessions and unused links, on every node within a second. A test key
// reaches only the test environment, and any other caller both. It is no error if there are none.
func (s *Service) EndSessions(ctx context.Context, c *Caller, user string) error {
	if err := c.Require(WebhooksWrite); err != nil {
		return err
	}
	if c.FromLink() {
		return fault.New(fault.InsufficientScope, "a session that a link opened cannot end others")
	}
	if err := checkUser(user); err != nil {
		return err
	}
	var environment string
	if !c.Operator() && c.space.Environment == tenancy.Test {
		environment = tenancy.Test
	}
	args := []any{user, c.space.Tenant, environment, c.space.Accounts}
	err := s.cache.change(ctx, c.space.Tenant, func(tx pgx.Tx) error {
		// The links go first. That waits for one that is being opened, whose session the next statement then sees.
		links, err := tx.Exec(ctx, `DELETE FROM sealpost.portal_links x WHERE `+ofUser, args...)
		if err != nil {
			return err
		}
		// The row stays, so that its cookie is told where to go and is not taken for a guess. Its end
		// lies far enough back to have passed for every node.
		sessions, err := tx.Exec(ctx, `UPDATE sealpost.sessions x SET expires_at = $5 WHERE expires_at > $5 AND `+ofUser,
			append(args, s.now().Add(-time.Minute))...)
		if err == nil && links.RowsAffected()+sessions.RowsAffected() == 0 {
			return errUnchanged
		}
		return err
	})
	if errors.Is(err, errUnchanged) {
		return s.db.Confirm(ctx)
	}
	return err
}
