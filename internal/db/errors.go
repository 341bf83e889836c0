package db

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/puddle/v2"
)

// The SQLSTATE values that callers act on.
const (
	UniqueViolation     = "23505"
	ForeignKeyViolation = "23503"
	LockNotAvailable    = "55P03"
	Deadlock            = "40P01"
	TooManyConnections  = "53300"

	readOnly = "25006"
	diskFull = "53100"
)

var errUnconfirmed = errors.New("the server stopped waiting for its synchronous standby, which may lack the commit")

// State returns err's SQLSTATE, or "" if it did not come from PostgreSQL.
func State(err error) string {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		return pgErr.Code
	}
	return ""
}

// Unavailable reports whether err means that the database is down, overloaded or too slow, so
// that the same call may succeed later.
func Unavailable(err error) bool {
	if _, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		return true
	}
	if state := State(err); state != "" {
		return passing(state)
	}
	_, network := errors.AsType[net.Error](err)
	return network || pgconn.SafeToRetry(err) || errors.Is(err, errUnconfirmed) ||
		errors.Is(err, context.DeadlineExceeded) || errors.Is(err, puddle.ErrClosedPool) ||
		errors.Is(err, pgconn.ErrConnClosed) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// passing reports whether an SQLSTATE is that of a connection fault, a deadlock, an exhausted
// resource, a shutdown, an I/O fault, a lock that was not had in time, or a server that is read-only.
func passing(state string) bool {
	const idleTransactionEnded, transactionTimedOut = "25P03", "25P04"
	return strings.Contains("08 40 53 57 58", state[:2]) ||
		state == LockNotAvailable || state == readOnly || state == idleTransactionEnded || state == transactionTimedOut
}
