// Package outbox publishes events inside an application's own PostgreSQL transaction: they are
// sent if it commits, and never if it rolls back.
//
// The application must use the database that holds Sealpost's schema, as a role that was given
//
//	GRANT EXECUTE ON FUNCTION sealpost.publish TO app;
package outbox

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Event is an event to publish. Tenant, Name and Data are required.
type Event struct {
	Tenant string
	// Name is the event's name, such as "invoice.paid".
	Name string
	// Data is one JSON value in UTF-8. Receivers get these exact bytes.
	Data []byte
	// Account is the tenant's account that the event concerns, if any.
	Account string
	// IdempotencyKey, if set, makes a second publish of the same content return the first one's id.
	IdempotencyKey string
	// Environment is "live", the default, or "test".
	Environment string
	// OrderingKey, if set, names the events that a subscription with ordered_by_key gets one at a time.
	OrderingKey string
	// Tags are up to 10 texts that the event can be found by, and that a subscription can ask for.
	Tags []string
}

// Publish adds the event to tx and returns its id.
//
// A refused event gives an error that wraps a *pgconn.PgError naming the field, and, like any
// failed statement, aborts tx. Data is not checked against the catalogue's JSON Schemas.
func Publish(ctx context.Context, tx pgx.Tx, event Event) (id string, err error) {
	call := `SELECT sealpost.publish(tenant => $1::text, event => $2::text, data => $3::text,
		account => nullif($4::text, ''), idempotency_key => $5::text, environment => nullif($6::text, '')`
	args := []any{event.Tenant, event.Name, string(event.Data), event.Account, event.IdempotencyKey, event.Environment}
	// An application may be upgraded before its Sealpost, whose function then lacks these arguments.
	if event.OrderingKey != "" {
		call, args = call+`, ordering_key => $7::text`, append(args, event.OrderingKey)
	}
	if len(event.Tags) > 0 {
		call, args = call+fmt.Sprintf(`, tags => $%d::text[]`, len(args)+1), append(args, event.Tags)
	}
	if err = tx.QueryRow(ctx, call+`)`, args...).Scan(&id); err != nil {
		return "", fmt.Errorf("sealpost: publish: %w", err)
	}
	return id, nil
}
