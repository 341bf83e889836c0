package doctor

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/migrations"
	"github.com/sealpost/sealpost/subscriptions"
)

// facts are what the server says of itself and of our role.
type facts struct {
	role, database, version                      string
	hasSchema, mayCreateSchema, mayCreateTables  bool
	hasTables, ownsTables, fsync, fullPageWrites bool
	autovacuum                                   bool
	standbyNames, synchronousCommit              string
	// standbys counts those that stream. Publications counts those that carry Sealpost's tables.
	standbys, publications int
}

const factsSQL = `
	SELECT current_user, current_database(), current_setting('server_version'),
		to_regnamespace('sealpost') IS NOT NULL, has_database_privilege(current_database(), 'CREATE'),
		coalesce(has_schema_privilege(to_regnamespace('sealpost'), 'CREATE'), false),
		count(*) > 0, coalesce(bool_and(pg_has_role(relowner, 'USAGE')), true),
		current_setting('fsync')::boolean, current_setting('full_page_writes')::boolean, current_setting('autovacuum')::boolean,
		current_setting('synchronous_standby_names'), current_setting('synchronous_commit'),
		(SELECT count(*) FROM pg_stat_replication r
			WHERE NOT EXISTS (SELECT FROM pg_replication_slots WHERE active_pid = r.pid AND slot_type = 'logical')),
		(SELECT count(*) FROM pg_publication p
			WHERE puballtables OR EXISTS (SELECT FROM pg_publication_tables t WHERE t.pubname = p.pubname AND schemaname = 'sealpost'))
	FROM pg_class WHERE relnamespace = to_regnamespace('sealpost') AND relkind = 'r'`

// Database checks the server, the role and the tables, and then the master key unless it is nil.
func (r *Report) Database(ctx context.Context, url string, opts db.Options, keyring *seal.Keyring) {
	d, err := db.Open(ctx, url, opts)
	if err != nil {
		r.Fail("database", "%v", err)
		return
	}
	defer d.Close()
	var f facts
	if err := d.QueryRow(ctx, factsSQL).Scan(&f.role, &f.database, &f.version, &f.hasSchema, &f.mayCreateSchema, &f.mayCreateTables,
		&f.hasTables, &f.ownsTables, &f.fsync, &f.fullPageWrites, &f.autovacuum, &f.standbyNames, &f.synchronousCommit,
		&f.standbys, &f.publications); err != nil {
		r.Fail("database", "%v", err)
		return
	}
	r.OK("database", "PostgreSQL %s, in UTF-8, and writable", f.version)
	r.connections(d)
	r.clock(d.Server.ClockAhead)
	r.rights(f)
	migrated := r.tables(ctx, url, f)
	r.durability(f)
	r.replication(ctx, d, f, migrated)
	if keyring != nil {
		r.masterKey(ctx, d, f, keyring)
	}
}

func (r *Report) connections(d *db.DB) {
	const comfortable = 6
	size, limit := int(d.Stat().MaxConns()), d.Server.ConnectionLimit
	if d.Pooled {
		r.OK("pooler", "in use, so a node polls instead of listening; it opens up to %d connections", size)
		return
	}
	r.OK("pooler", "none")
	switch each := size + d.Listeners; {
	case each > limit:
		r.Warn("connections", "a node would open up to %d and the server allows %d, so it will wait for its own; "+
			"lower SEALPOST_DATABASE_CONNECTIONS, or raise the limit", each, limit)
	case size < comfortable:
		r.Warn("connections", "the server allows %d, which is room for %d nodes with a pool of %d; "+
			"one slow query can then hold up the rest, so raise the limit if you can", limit, limit/each, size)
	default:
		r.OK("connections", "the server allows %d, which is room for %d nodes of %d each", limit, limit/each, each)
	}
}

func (r *Report) clock(ahead time.Duration) {
	if ahead.Abs() < time.Second {
		r.OK("clock", "within a second of the database's")
		return
	}
	r.Warn("clock", "the database's is %v ahead of this machine's. Sealpost goes by the database's, and receivers refuse "+
		"signatures whose time is minutes off; set whichever is wrong", ahead.Round(time.Second))
}

func (r *Report) rights(f facts) {
	const subject = "rights"
	role := pgx.Identifier{f.role}.Sanitize()
	switch {
	case !f.hasSchema && !f.mayCreateSchema:
		r.Fail(subject, "%s cannot create the schema; run CREATE SCHEMA sealpost AUTHORIZATION %[1]s, or GRANT CREATE ON DATABASE %s TO %[1]s",
			role, pgx.Identifier{f.database}.Sanitize())
	case f.hasSchema && !f.hasTables && !f.mayCreateTables:
		r.Fail(subject, "%s cannot create tables in the schema; run ALTER SCHEMA sealpost OWNER TO %[1]s", role)
	case !f.ownsTables:
		r.Warn(subject, "%s does not own Sealpost's tables, so it can neither migrate nor vacuum them; "+
			"connect as their owner, or GRANT that role TO %[1]s", role)
	default:
		r.OK(subject, "%s has what it needs", role)
	}
}

func (r *Report) tables(ctx context.Context, url string, f facts) (migrated bool) {
	if !f.hasTables {
		r.Warn("tables", "there are none yet; `sealpost bootstrap` creates them")
	} else if err := migrations.Check(ctx, url); err != nil {
		r.Warn("tables", "%v", err)
	} else {
		r.OK("tables", "up to date")
		return true
	}
	return false
}

func (r *Report) durability(f facts) {
	const subject = "durability"
	switch {
	case !f.fsync:
		r.Warn(subject, "fsync is off, so a power cut can lose accepted events; turn it on unless your provider's storage makes up for it")
	case !f.fullPageWrites:
		r.Warn(subject, "full_page_writes is off, which is safe only on storage that writes a page whole or not at all")
	default:
		r.OK(subject, "commits are flushed to disk")
	}
	if !f.autovacuum {
		r.Warn(subject, "autovacuum is off, so the space of events past their retention is not used again; turn it on")
	}
}

func (r *Report) replication(ctx context.Context, d *db.DB, f facts, migrated bool) {
	const subject = "replication"
	switch synchronous := f.standbyNames != ""; {
	case synchronous && f.synchronousCommit == "local":
		r.Warn(subject, "synchronous_commit is local, so a failover can lose accepted events; run ALTER ROLE %s SET synchronous_commit = on",
			pgx.Identifier{f.role}.Sanitize())
	case synchronous && (f.standbys == 0 || migrated && d.Ready(ctx) != nil):
		r.Fail(subject, "no standby confirms commits, so every publish gets 503; start one of %q, or change synchronous_standby_names", f.standbyNames)
	case synchronous:
		r.OK(subject, "commits wait for a synchronous standby")
	case f.standbys > 0:
		r.Warn(subject, "the standbys are asynchronous, so a failover can lose the last accepted events; set synchronous_standby_names")
	default:
		r.OK(subject, "no standby streams from this server; events are as safe as its storage and backups")
	}
	if f.publications > 0 {
		r.Warn(subject, "a publication carries Sealpost's tables, so its subscribers get every payload; that works, if it is what you want")
	}
}

func (r *Report) masterKey(ctx context.Context, d *db.DB, f facts, keyring *seal.Keyring) {
	const subject = "master key"
	var used bool
	if f.hasTables {
		if err := d.QueryRow(ctx, `SELECT EXISTS (SELECT FROM sealpost.master_key_check)`).Scan(&used); err != nil {
			r.Fail(subject, "%v", err)
			return
		}
	}
	if !used { // the check would tie the database to this key
		r.OK(subject, "well formed; the first node to start ties the database to it")
	} else if err := subscriptions.CheckMasterKey(ctx, d, keyring); err != nil {
		r.Fail(subject, "%v", err)
	} else {
		r.OK(subject, "it opens the stored secrets")
	}
}
