package access

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	// maxUnwritten bounds the memory of the history while the database is away.
	maxUnwritten = 100_000
	writeBatch   = 5000
)

// Request is one line of the request history.
type Request struct {
	RequestID  string    `json:"request_id"`
	KeyPrefix  string    `json:"key_prefix" doc:"To a tenant, an operator key shows as operator."`
	User       *string   `json:"user" doc:"The user of the portal link whose session made the request; null for any other."`
	Method     string    `json:"method"`
	Path       string    `json:"path"`
	Status     int       `json:"status"`
	DurationMS int       `json:"duration_ms"`
	CreatedAt  time.Time `json:"created_at"`
}

type historyLine struct {
	id           ids.Long
	key          *keyRow
	spaceID      int64
	method, path string
	user         string
	durationMS   int32
	status       int16
}

// activity is what has happened on this node and is not yet in the database.
type activity struct {
	// flushing makes a Flush wait for the one under way.
	flushing sync.Mutex

	mu      sync.Mutex
	lines   []historyLine
	lost    int
	lastUse map[ids.Long]time.Time
}

func (a *activity) used(key ids.Long, at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.lastUse == nil {
		a.lastUse = map[ids.Long]time.Time{}
	}
	if at.After(a.lastUse[key]) {
		a.lastUse[key] = at
	}
}

func (a *activity) add(lines ...historyLine) {
	a.mu.Lock()
	defer a.mu.Unlock()
	room := min(len(lines), maxUnwritten-len(a.lines))
	a.lines = append(a.lines, lines[:room]...)
	a.lost += len(lines) - room
}

// Outcome is how a request ended.
type Outcome struct {
	RequestID string
	Status    int
	Duration  time.Duration
	// Publish marks a request to publish. The operator's successful ones are not recorded.
	Publish bool
}

// Record adds a request to the history of the caller's space. It never waits for the database.
func (s *Service) Record(c *Caller, r *http.Request, outcome Outcome) {
	if outcome.Publish && c.Operator() && outcome.Status < http.StatusBadRequest {
		return
	}
	id, ok := ids.Parse(requestIDPrefix, outcome.RequestID)
	if !ok {
		id = ids.NewLong()
	}
	const maxMethod = 16
	s.activity.add(historyLine{
		id:         id,
		key:        &c.key,
		spaceID:    c.space.ID,
		user:       c.Terms().User,
		method:     strings.Clone(r.Method[:min(len(r.Method), maxMethod)]),
		path:       strings.Clone(SafePath(r.URL)), // a slice would keep the whole request line alive
		durationMS: int32(min(outcome.Duration.Milliseconds(), 1<<31-1)),
		status:     int16(outcome.Status),
	})
}

// Flush writes the recorded requests and the keys' last use, even if ctx has ended. What it
// cannot write is kept for the next call. [Service.Run] calls it every second.
func (s *Service) Flush(ctx context.Context) error {
	a := &s.activity
	a.flushing.Lock()
	defer a.flushing.Unlock()
	a.mu.Lock()
	lines, lastUse, lost := a.lines, a.lastUse, a.lost
	a.lines, a.lastUse, a.lost = nil, nil, 0
	a.mu.Unlock()
	if lost > 0 {
		s.log.Warn("the request history lost lines because the database did not keep up", "lines", lost)
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), queryTimeout)
	defer cancel()
	useErr := s.writeLastUse(ctx, lastUse)
	if useErr != nil {
		for key, at := range lastUse {
			a.used(key, at)
		}
	}
	for len(lines) > 0 {
		batch := lines[:min(len(lines), writeBatch)]
		if err := s.writeLines(ctx, batch); err != nil {
			a.add(lines...)
			return err
		}
		lines = lines[len(batch):]
	}
	return useErr
}

func (s *Service) writeLastUse(ctx context.Context, lastUse map[ids.Long]time.Time) error {
	if len(lastUse) == 0 {
		return nil
	}
	keys := slices.Collect(maps.Keys(lastUse))
	// A locked key is being revoked, or another node is writing nearly the same time. Skipping it
	// means that this statement waits for nobody.
	_, err := s.db.Exec(ctx, `
		UPDATE sealpost.api_keys k SET last_used_at = greatest(k.last_used_at, u.at)
		FROM unnest($1::uuid[], $2::timestamptz[]) AS u (id, at)
		WHERE k.id = u.id
			AND k.id IN (SELECT id FROM sealpost.api_keys WHERE id = ANY ($1) FOR NO KEY UPDATE SKIP LOCKED)`,
		keys, column(keys, func(key *ids.Long) time.Time { return lastUse[*key] }))
	return err
}

func (s *Service) writeLines(ctx context.Context, lines []historyLine) error {
	_, err := s.db.Exec(ctx, `
		INSERT INTO sealpost.request_history (id, key_id, space_id, duration_ms, status, key_prefix, method, path, user_id)
		SELECT id, key_id, space_id, duration_ms, status, key_prefix, method, path, nullif(user_id, '')
		FROM unnest($1::uuid[], $2::uuid[], $3::bigint[], $4::int[], $5::smallint[], $6::text[], $7::text[], $8::text[], $9::text[])
			AS line (id, key_id, space_id, duration_ms, status, key_prefix, method, path, user_id)
		WHERE space_id = 0 OR space_id IN (SELECT id FROM sealpost.spaces WHERE id = ANY ($10))
		ON CONFLICT DO NOTHING`,
		column(lines, func(l *historyLine) ids.Long { return l.id }),
		column(lines, func(l *historyLine) ids.Long { return l.key.id }),
		column(lines, func(l *historyLine) int64 { return l.spaceID }),
		column(lines, func(l *historyLine) int32 { return l.durationMS }),
		column(lines, func(l *historyLine) int16 { return l.status }),
		column(lines, func(l *historyLine) string { return l.key.prefix }),
		column(lines, func(l *historyLine) string { return l.method }),
		column(lines, func(l *historyLine) string { return l.path }),
		column(lines, func(l *historyLine) string { return l.user }),
		distinct(column(lines, func(l *historyLine) int64 { return l.spaceID })))
	return err
}

func column[Row, Value any](rows []Row, value func(*Row) Value) []Value {
	values := make([]Value, len(rows))
	for i := range rows {
		values[i] = value(&rows[i])
	}
	return values
}

func distinct[T cmp.Ordered](values []T) []T {
	slices.Sort(values)
	return slices.Compact(values)
}

// History lists the requests made in the caller's space, newest first; for an operator who acts
// for no tenant, those that named none. A caller with accounts sees only the requests of keys
// within them.
func (s *Service) History(ctx context.Context, c *Caller, req page.Request) (none page.Page[Request], _ error) {
	if err := c.Require(LogsRead); err != nil {
		return none, err
	}
	size, before, err := pageBounds(req, requestIDPrefix)
	if err != nil {
		return none, err
	}
	rows, _ := s.db.Query(ctx, `
		SELECT id, key_prefix, user_id, method, path, status, duration_ms FROM sealpost.request_history
		WHERE space_id = $1 AND id < $2
			AND ($3::text[] IS NULL OR key_id IN (SELECT id FROM sealpost.api_keys WHERE tenant_id = $4 AND accounts <@ $3))
		ORDER BY id DESC LIMIT $5`, c.space.ID, before, c.space.Accounts, c.space.Tenant, size+1)
	requests, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (r Request, err error) {
		var id ids.Long
		err = row.Scan(&id, &r.KeyPrefix, &r.User, &r.Method, &r.Path, &r.Status, &r.DurationMS)
		if !c.Operator() && strings.HasPrefix(r.KeyPrefix, rootPrefix) {
			r.KeyPrefix = tenancy.Operator
		}
		r.RequestID, r.CreatedAt = ids.Format(requestIDPrefix, id), ids.Time(id)
		return r, err
	})
	return page.Of(requests, size, func(r Request) string { return r.RequestID }), err
}
