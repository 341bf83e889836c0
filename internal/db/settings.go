package db

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"
)

// A frozen node must not keep its locks, so PostgreSQL ends a transaction left idle this long.
const idleTransactionTimeout = "5s"

// need is a setting that Sealpost's connections ask for, because the database may be an
// application's, with defaults that do not suit us.
type need struct {
	name, value string
	// alsoFine lists the other defaults that can stay.
	alsoFine []string
	// behindPooler says what to do where the setting cannot be asked for.
	behindPooler poolerRule
}

type poolerRule int

const (
	// advise starts with a warning.
	advise poolerRule = iota
	// refuse does not start, because a guarantee would break.
	refuse
	// ask is for the few settings that PgBouncer passes on.
	ask
	// ignore is for a setting that is only better to have.
	ignore
)

var needs = []need{
	{name: "default_transaction_isolation", value: "read committed", behindPooler: refuse},
	// With "off", a crash would lose events that were accepted.
	{name: "synchronous_commit", value: "on", alsoFine: []string{"local", "remote_write", "remote_apply"}, behindPooler: refuse},
	{name: "client_encoding", value: "UTF8", behindPooler: ask},
	{name: "DateStyle", value: "ISO, MDY", behindPooler: ask},
	{name: "TimeZone", value: "UTC", behindPooler: ask},
	{name: "standard_conforming_strings", value: "on", behindPooler: ask},
	{name: "IntervalStyle", value: "postgres", behindPooler: ignore},
	{name: "bytea_output", value: "hex", behindPooler: ignore},
	{name: "array_nulls", value: "on"},
	{name: "transform_null_equals", value: "off"},
	// A warning is how the server says that it has stopped waiting for a standby.
	{name: "client_min_messages", value: "notice", alsoFine: []string{"warning"}},
	// Statements have deadlines of our own, and idle connections are kept for use or to listen.
	{name: "statement_timeout", value: "0"},
	{name: "lock_timeout", value: "0"},
	{name: "transaction_timeout", value: "0"},
	{name: "idle_session_timeout", value: "0", behindPooler: ignore},
	{name: "idle_in_transaction_session_timeout", value: idleTransactionTimeout, behindPooler: ignore},
	{name: "jit", value: "off", behindPooler: ignore},
}

// serverKeepAlive makes the server notice a node that has vanished, and free its connections.
var serverKeepAlive = map[string]string{"tcp_keepalives_idle": "15", "tcp_keepalives_interval": "5", "tcp_keepalives_count": "3"}

// suits reports whether the default can stay. It is "" where this version lacks the setting.
func (n need) suits(s Server) bool {
	found := s.defaults[n.name]
	return found == "" || found == n.value || slices.Contains(n.alsoFine, found)
}

func (n need) advice() string {
	return fmt.Sprintf("behind a pooler, the database role needs a default of its own: "+
		"ALTER ROLE … SET %s = '%s', and then reconnect the pooler", n.name, n.value)
}

// askForSettings adds what we need to what each connection asks for. A value that is the default
// already is asked for too, because a reload or a failover may change the default.
func (d *DB) askForSettings(conn *pgx.ConnConfig, opts Options) error {
	for _, n := range needs {
		switch found := d.Server.defaults[n.name]; {
		case found == "":
		case !d.Pooled && slices.Contains(n.alsoFine, found): // the operator's choice
		case !d.Pooled || n.behindPooler == ask:
			conn.RuntimeParams[n.name] = n.value
		case n.behindPooler == refuse && !n.suits(d.Server):
			return errors.New(n.advice())
		case n.behindPooler == advise && !n.suits(d.Server):
			d.log.Warn(n.advice())
		}
	}
	if d.Pooled {
		return nil
	}
	conn.RuntimeParams["lock_timeout"] = strconv.FormatInt(opts.LockTimeout.Milliseconds(), 10)
	for name, value := range serverKeepAlive {
		if conn.RuntimeParams[name] == "" {
			conn.RuntimeParams[name] = value
		}
	}
	return nil
}
