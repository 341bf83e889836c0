package delivery

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// EraseEvent removes an event, its deliveries and their attempts. An attempt in flight finishes,
// and is not logged.
func (s *Service) EraseEvent(ctx context.Context, space tenancy.Space, id string) error {
	if _, err := s.log.Event(ctx, space, id); err != nil {
		return err
	}
	event, _ := ids.ParseEvent(id)
	return s.keeper.EraseEvents(ctx, space.ID, []ids.Long{event})
}

// EraseResponse removes the headers and the body of the response that an attempt got. Its status stays.
func (s *Service) EraseResponse(ctx context.Context, space tenancy.Space, attemptID string) error {
	key, number, err := s.log.AttemptKey(ctx, space, attemptID)
	if err != nil {
		return err
	}
	_, err = s.cfg.DB.Exec(ctx, `UPDATE sealpost.attempts SET response_headers = NULL, response_body = NULL, response_truncated = false
		WHERE `+eventlog.ByKey+` AND number = $4`, append(key.Args(), number)...)
	return err
}

// TenantChanged makes the tenant's lanes see that it was suspended or is active again.
func (s *Service) TenantChanged(ctx context.Context, tx pgx.Tx, tenantID string) error {
	return lane.TenantChanged(ctx, tx, tenantID)
}

// TenantErasing stops the tenant's lanes and queues the removal of its events and log. The
// caller deletes the tenant in the same transaction, which takes its subscriptions along.
func (s *Service) TenantErasing(ctx context.Context, tx pgx.Tx, tenantID string) error {
	return upkeep.TenantErasing(ctx, tx, tenantID)
}

// FinishErasures works for a moment on the erasures that are under way.
func (s *Service) FinishErasures(ctx context.Context) error {
	return s.keeper.FinishErasures(ctx)
}
