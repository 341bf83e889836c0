package db

import (
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Every wait on the database ends at one of these, or earlier if the caller's context does.
const (
	// statementDeadline is for the wait for a connection, and again for the statement.
	statementDeadline = 10 * time.Second
	// maintenanceDeadline is for VACUUM, ANALYZE and REINDEX.
	maintenanceDeadline = 2 * time.Minute
	// pingDeadline is for a question that asks no work of the server.
	pingDeadline = time.Second
	// pingListenerAfter is how long a connection that listens may be quiet before it is pinged.
	pingListenerAfter = 5 * time.Second
	readyDeadline     = 2 * time.Second
)

// tracer is called by pgx around every statement of every connection: in a transaction, in a batch,
// and River's too. So no statement can be written without a deadline, and none fails unseen.
type tracer struct {
	db *DB
	// generation is the connection's. It is nil in the tracer of the pool itself.
	generation *generation
}

type cancelKey struct{}

// limit returns ctx with a deadline that end releases.
func limit(ctx context.Context, longest time.Duration) context.Context {
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) <= longest {
		return ctx
	}
	ctx, cancel := context.WithTimeout(ctx, longest)
	return context.WithValue(ctx, cancelKey{}, cancel)
}

func (t *tracer) end(ctx context.Context, err error) {
	if cancel, ok := ctx.Value(cancelKey{}).(context.CancelFunc); ok {
		cancel()
	}
	if err != nil {
		t.db.noteFailure(t.generation, err)
	}
}

func (t *tracer) TraceAcquireStart(ctx context.Context, _ *pgxpool.Pool, _ pgxpool.TraceAcquireStartData) context.Context {
	return limit(ctx, t.db.deadline)
}

func (t *tracer) TraceAcquireEnd(ctx context.Context, _ *pgxpool.Pool, _ pgxpool.TraceAcquireEndData) {
	t.end(ctx, nil)
}

func (t *tracer) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	if command, _, _ := strings.Cut(data.SQL, " "); command == "VACUUM" || command == "ANALYZE" || command == "REINDEX" {
		return limit(ctx, max(t.db.deadline, maintenanceDeadline))
	}
	return limit(ctx, t.db.deadline)
}

func (t *tracer) TraceQueryEnd(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryEndData) {
	t.end(ctx, data.Err)
}

func (t *tracer) TraceBatchStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceBatchStartData) context.Context {
	return limit(ctx, t.db.deadline)
}

func (*tracer) TraceBatchQuery(context.Context, *pgx.Conn, pgx.TraceBatchQueryData) {}

func (t *tracer) TraceBatchEnd(ctx context.Context, _ *pgx.Conn, data pgx.TraceBatchEndData) {
	t.end(ctx, data.Err)
}

// TraceConnectEnd is where a refusal for too many connections is seen, whoever asked.
func (t *tracer) TraceConnectEnd(_ context.Context, data pgx.TraceConnectEndData) {
	if State(data.Err) == TooManyConnections {
		t.db.refusal.Store(&refusal{data.Err, time.Now()})
	}
}

func (*tracer) TraceConnectStart(ctx context.Context, _ pgx.TraceConnectStartData) context.Context {
	return ctx
}
