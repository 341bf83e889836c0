package publish

import (
	"context"
	"encoding/json"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Alert publishes one of Sealpost's own events in the operator's tenant. It goes through the outbox,
// so that it commits together with what it reports if q is a transaction.
func Alert(ctx context.Context, q db.Querier, event string, data any) error {
	body, err := json.Marshal(data)
	if err != nil {
		return err
	}
	_, err = q.Exec(ctx, `SELECT sealpost.add_to_outbox(id, $1, $2, $3, NULL, NULL)
		FROM sealpost.spaces WHERE tenant_id = $4 AND environment = $5`,
		ids.NewLong(), event, body, tenancy.Operator, tenancy.Live)
	return err
}

// OperatorSpace returns the id of the space that has the alerts.
func OperatorSpace(ctx context.Context, q db.Querier) (id int64, err error) {
	err = q.QueryRow(ctx, `SELECT id FROM sealpost.spaces WHERE tenant_id = $1 AND environment = $2`,
		tenancy.Operator, tenancy.Live).Scan(&id)
	return id, err
}
