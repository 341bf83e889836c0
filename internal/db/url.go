package db

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const connectTimeout = 5 * time.Second

var errURL = errors.New("the database URL cannot be read; it looks like " +
	"postgres://user:password@host:5432/name, with special characters in the password percent-encoded")

// address is a database URL, read.
type address struct {
	config *pgxpool.Config
	// sized and pooled say that the URL gives the pool's size, and that it names a pooler.
	sized, pooled bool
	// isURL is false for the form "host=… user=…".
	isURL bool
	// misread says that a password with "/" or "@" in it may have been taken for a host or a
	// database, which an error would then quote.
	misread bool
}

// The schemes of libpq, JDBC, SQLAlchemy, Django, Laravel and Ecto.
var scheme = regexp.MustCompile(`(?i)^(jdbc:)?(postgres|postgresql|postgis|pgsql|psql|ecto)(\+\w+)?://`)

// foreignOptions are other clients' own options, which say nothing to Sealpost or the server.
var foreignOptions = []string{
	"schema", "currentSchema", "connection_limit", "pool_timeout", "socket_timeout", "statement_cache_size", "pool", "pool_size",
	"encoding", "prepared_statements", "prepareThreshold", "supa", "uselibpqcompat", "sslcompression",
}

// parseURL reads a URL as the application beside Sealpost may have it, whatever its client library.
func parseURL(text string) (a address, err error) {
	text = strings.TrimSpace(text)
	if n := len(text); n > 1 && text[0] == text[n-1] && (text[0] == '"' || text[0] == '\'') {
		text = text[1 : n-1] // Docker's --env-file keeps the quotes
	}
	prefix := scheme.FindString(text)
	if a.isURL = prefix != ""; a.isURL {
		rest := text[len(prefix):]
		a.misread = mayBeMisread(rest)
		text = "postgres://" + withStandardTLS(rest)
	} else if keyword, _, _ := strings.Cut(text, "="); strings.ContainsAny(keyword, ":/@") {
		return a, errURL
	}
	if a.config, err = pgxpool.ParseConfig(text); err != nil {
		return a, errURL
	}
	conn := a.config.ConnConfig
	a.sized = strings.Contains(text, "pool_max_conns")
	a.pooled = strings.EqualFold(conn.RuntimeParams["pgbouncer"], "true")
	for _, name := range append(foreignOptions, "pgbouncer") {
		delete(conn.RuntimeParams, name)
	}
	// pgx's other modes cannot send our arguments. A URL that asks for one gets what it is after,
	// which is that no statement is prepared under a name.
	if conn.DefaultQueryExecMode != pgx.QueryExecModeCacheStatement || conn.StatementCacheCapacity <= 0 {
		conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	conn.DescriptionCacheCapacity = max(conn.DescriptionCacheCapacity, 512)
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout)
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "sealpost")
	return a, nil
}

var endsInOption = regexp.MustCompile(`[?&]\w+=[^&]*$`)

// mayBeMisread reports whether a URL, without its scheme, has an "@" that may end a password although
// the URL's grammar has ended that before.
func mayBeMisread(url string) bool {
	last := strings.LastIndexByte(url, '@')
	return last > strings.IndexAny(url, "@/") && strings.Contains(url[:last], ":") && !endsInOption.MatchString(url[:last])
}

// otherTLS maps other clients' ways of asking for TLS to libpq's.
var otherTLS = map[string]string{
	"ssl=true": "verify-full", "ssl=1": "verify-full", "ssl=false": "disable", "ssl=0": "disable",
	"ssl=require": "require", "ssl=verify-ca": "verify-ca", "ssl=verify-full": "verify-full", "ssl=no-verify": "require",
	"sslaccept=strict": "verify-full", "sslaccept=accept_invalid_certs": "",
}

// withStandardTLS rewrites those in the query of a URL. An sslmode beside them decides.
func withStandardTLS(url string) string {
	at := strings.LastIndexByte(url, '?')
	if at < 0 {
		return url
	}
	var mode string
	options := slices.DeleteFunc(strings.Split(url[at+1:], "&"), func(option string) bool {
		standard, known := otherTLS[strings.ToLower(option)]
		mode = cmp.Or(standard, mode)
		return known || option == "gssencmode=disable"
	})
	if i := slices.Index(options, "sslmode=no-verify"); i >= 0 {
		options[i] = "sslmode=require"
	}
	if mode != "" && !slices.ContainsFunc(options, func(option string) bool { return strings.HasPrefix(option, "sslmode=") }) {
		options = append(options, "sslmode="+mode)
	}
	return url[:at+1] + strings.Join(options, "&")
}

// unknownOption returns the option of the URL for which the server or the pooler refused to connect,
// or "". One that may be meant to protect the connection does not count, as it must not be dropped.
func (a address) unknownOption(err error) string {
	const undefinedObject, protocolViolation = "42704", "08P01"
	refused, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !a.isURL || refused.Code != undefinedObject && refused.Code != protocolViolation {
		return ""
	}
	for word := range strings.FieldsFuncSeq(refused.Message, func(r rune) bool { return strings.ContainsRune(` "«»`, r) }) {
		if _, given := a.config.ConnConfig.RuntimeParams[word]; given && !protective.MatchString(word) {
			return word
		}
	}
	return ""
}

var protective = regexp.MustCompile(`(?i)ssl|tls|gss|require|mode|cert`)
