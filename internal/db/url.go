package db

import (
	"cmp"
	"errors"
	"maps"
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
	// misread says that part of a password may have been taken for a host, a database or an option,
	// which an error would then quote.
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
	if namesHoldPassword(conn) {
		return a, errURL // before a resolver or the server's log gets to see it
	}
	a.misread = a.misread || valuesHoldPassword(conn)
	a.sized = strings.Contains(text, "pool_max_conns")
	a.pooled = strings.EqualFold(conn.RuntimeParams["pgbouncer"], "true")
	for _, name := range append(foreignOptions, "pgbouncer") {
		delete(conn.RuntimeParams, name)
	}
	if asksNothing.MatchString("gssencmode=" + conn.RuntimeParams["gssencmode"]) {
		delete(conn.RuntimeParams, "gssencmode") // libpq has it, and pgx does not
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

// strayPassword matches a value that has swallowed a password: the rest of a list of options with
// the wrong separator, or a whole URL.
var strayPassword = regexp.MustCompile(`(?i)(password|passwd|pwd)\s*=|://.*:.*@`)

// namesHoldPassword looks at the names that every error of a connection quotes.
func namesHoldPassword(conn *pgx.ConnConfig) bool {
	names := []string{conn.Host, conn.User, conn.Database}
	for _, other := range conn.Fallbacks {
		names = append(names, other.Host)
	}
	return slices.ContainsFunc(names, strayPassword.MatchString)
}

// valuesHoldPassword looks at the options, which the server quotes if it refuses them. It also looks
// at the password: in "host:5432;password=a@b" that is "5432;password=a", and the host is "b".
func valuesHoldPassword(conn *pgx.ConnConfig) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(conn.RuntimeParams)), strayPassword.MatchString) ||
		strings.ContainsAny(conn.Password, ";&?") && strayPassword.MatchString(conn.Password)
}

// otherTLS maps other clients' ways of asking for TLS to libpq's.
var otherTLS = map[string]string{
	"ssl=true": "require", "ssl=1": "require", "ssl=no-verify": "require", "ssl=false": "disable", "ssl=0": "disable",
	"ssl=disable": "disable", "ssl=allow": "allow", "ssl=prefer": "prefer",
	"ssl=require": "require", "ssl=verify-ca": "verify-ca", "ssl=verify-full": "verify-full",
	"sslaccept=strict": "verify-full", "sslaccept=accept_invalid_certs": "",
}

// withStandardTLS rewrites those in the query of a URL without its scheme. An sslmode beside them
// decides, except that pgx knows "ssl=true" itself and goes by the later of the two.
func withStandardTLS(url string) string {
	var host int // where it starts, because a password may have a "?" in it
	if at := strings.IndexAny(url, "@/"); at >= 0 && url[at] == '@' {
		host = at
	}
	_, query, found := strings.Cut(url[host:], "?")
	if !found {
		return url
	}
	var mode string
	var options []string
	var explicit, strict bool
	for option := range strings.SplitSeq(query, "&") {
		standard, known := otherTLS[strings.ToLower(option)]
		mode = cmp.Or(standard, mode)
		explicit = explicit || strings.HasPrefix(option, "sslmode=")
		strict = strict || strings.EqualFold(option, "sslaccept=strict")
		switch {
		case option == "sslmode=no-verify":
			options = append(options, "sslmode=require")
		case option == "ssl=true" || !known && option != "":
			options = append(options, option)
		}
	}
	if strict {
		mode = "verify-full"
	}
	if mode != "" && !explicit {
		options = append(options, "sslmode="+mode)
	}
	return strings.TrimSuffix(url, query) + strings.Join(options, "&")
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
		if value, given := a.config.ConnConfig.RuntimeParams[word]; given && !protective(word+"="+value) {
			return word
		}
	}
	return ""
}

var (
	// The value counts too, so that "slmode=require" is caught however its name is misspelt.
	aboutProtection = regexp.MustCompile(`(?i)(ssl|tls|gss|cert|encrypt|require).*=|=(require|verify)`)
	// "false" asks nothing only of a name that is known, for there are some like "ssl_disabled".
	asksNothing = regexp.MustCompile(`(?i)=(disabled?|allow|prefer|preferred)$|^(use|require)?_?(ssl|tls|encrypt)=(false|0|off|no)$`)
)

// protective reports whether an option, written as name=value, may be a demand to protect the connection.
func protective(option string) bool {
	return aboutProtection.MatchString(option) && !asksNothing.MatchString(option)
}
