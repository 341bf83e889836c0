package eventlog

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tag"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// A search goes back through the events in steps, and a page ends when its budget is spent.
const (
	// A search for text has a budget of time, which its waits for a turn count against. A step reads so
	// many events, or until it has so many bytes of their data.
	textTime, textStep, textStepBytes = 300 * time.Millisecond, 400, 1 << 20
	// Any other starts with a page's worth of events, and then takes a few larger steps.
	indexSteps, indexStep = 2, 1000

	maxSearchText, maxKeyFilter = 500, 255
)

// search finds the events that have a tag, an account, an idempotency key or some text.
type search struct {
	log               *Log
	space             tenancy.Space
	tag, account, key string
	text              *needles
	// since and until bound the events' ids: the first is included and the second is not.
	since, until ids.Long
}

// newSearch returns nil if the filter has nothing to search for. Its faults go to q.
func (l *Log) newSearch(q *Query, space tenancy.Space, f EventFilter) *search {
	s := &search{log: l, space: space, tag: tag.Trim(f.Tag), account: f.Account, key: tag.Trim(f.IdempotencyKey)}
	text, words := strings.TrimSpace(f.Text), strings.TrimSpace(f.Words)
	q.refuse(cmp.Or(
		fault.CheckText("tag", s.tag, maxKeyFilter), fault.CheckText("account", s.account, maxKeyFilter),
		fault.CheckText("idempotency_key", s.key, maxKeyFilter),
		fault.CheckText("q", text, maxSearchText), fault.CheckText("q", words, maxSearchText)))
	if s.text = newNeedles(text, words); s.text == nil && !s.indexed() {
		return nil
	}
	if !f.Since.IsZero() {
		s.since = ids.Floor(f.Since)
	}
	if s.until = ids.Last; !f.Until.IsZero() {
		s.until = ids.Floor(f.Until)
	}
	return s
}

// indexed reports whether the search has an index of its own to go by.
func (s *search) indexed() bool { return s.tag != "" || s.account != "" || s.key != "" }

// before leaves out the events from that id on.
func (s *search) before(id ids.Long) {
	if ids.Less(id, s.until) {
		s.until = id
	}
}

// source returns the ids of the newest rows before an event, up to limit. An event may come more than once.
type source func(ctx context.Context, before ids.Long, limit int) ([]ids.Long, error)

func scanID(row pgx.CollectableRow) (id ids.Long, err error) {
	err = row.Scan(&id)
	return id, err
}

// byIndex is the source of an indexed search. It passes over the events that the caller may not see, because
// the last one that it returns may become a cursor.
func (s *search) byIndex(ctx context.Context, before ids.Long, limit int) ([]ids.Long, error) {
	if s.account != "" && !s.space.Permits([]string{s.account}) {
		return nil, nil
	}
	from, value := `SELECT id AS event_id, space_id FROM sealpost.events WHERE account = $2`, s.account
	if s.key != "" {
		from, value = `SELECT event_id, space_id FROM sealpost.idempotency_keys WHERE key = $2`, s.key
	} else if s.tag != "" {
		from, value = `SELECT event_id, space_id FROM sealpost.event_tags WHERE tag = $2`, s.tag
	}
	return db.ReadPage(ctx, s.log.db, db.Page{MaySort: s.key != "", SQL: `
		SELECT event_id FROM (` + from + `) indexed WHERE space_id = $1 AND event_id >= $3 AND event_id < $4
			AND ($6::text[] IS NULL OR (SELECT account = ANY ($6) FROM sealpost.events WHERE space_id = $1 AND id = indexed.event_id))
		ORDER BY event_id DESC LIMIT $5`},
		scanID, s.space.ID, value, s.since, before, limit, s.space.Accounts)
}

// run passes the events that it finds to take, newest first and some at a time, until take has enough or
// the budget is spent. Unless it has read everything, it returns the oldest event that it has looked at.
func (s *search) run(ctx context.Context, size int, from source, take func([]ids.Long) (enough bool, err error)) (reached *ids.Long, err error) {
	if s.indexed() {
		from = s.byIndex
	}
	enough, limit := false, size+1
	step := func() error {
		candidates, err := from(ctx, s.until, limit)
		if reached = nil; err != nil || len(candidates) == 0 {
			return err
		}
		found, last, err := s.sift(ctx, candidates)
		if s.until = last; len(candidates) == limit || last != candidates[len(candidates)-1] {
			reached = &last
		}
		if err == nil && len(found) > 0 {
			enough, err = take(found)
		}
		return err
	}
	if s.text == nil {
		for range 1 + indexSteps {
			if err := step(); err != nil || enough || reached == nil {
				return reached, err
			}
			limit = indexStep
		}
		return reached, nil
	}

	budget, cancel := context.WithTimeout(ctx, textTime)
	defer cancel()
	limit = textStep
	for waiting := ctx; ; waiting = budget { // the first step is waited for, so that every page gets on
		stepped := false
		err := s.log.turns.take(waiting, s.space.ID, func() error {
			stepped = true
			return step()
		})
		if !stepped && ctx.Err() == nil {
			return reached, nil
		}
		if err != nil || enough || reached == nil {
			return reached, err
		}
	}
}

// siftEvents has a row for each of the events $2 that has the tag, account and key. If its data is wanted,
// it is null from the row on that would start past $6 bytes of it.
var siftEvents = db.IndexQuery{SQL: `
	SELECT id, convert_to(concat_ws(E'\n', name, account, idempotency_key, array_to_string(tags, E'\n')), 'UTF8'),
		CASE WHEN sum(octet_length(data)) OVER (ROWS UNBOUNDED PRECEDING) - octet_length(data) < $6 THEN data END
	FROM (
		SELECT e.* FROM unnest($2::uuid[]) wanted (id),
			LATERAL (SELECT * FROM sealpost.events WHERE space_id = $1 AND id = wanted.id OFFSET 0) e
		WHERE ($3 = '' OR $3 = ANY (tags)) AND ($4 = '' OR account = $4) AND ($5 = '' OR idempotency_key = $5)
			AND ($7::text[] IS NULL OR account = ANY ($7) OR is_test)) matching`}

// sift returns those of the candidates that match, and the last one that it has looked at.
func (s *search) sift(ctx context.Context, candidates []ids.Long) (found []ids.Long, last ids.Long, err error) {
	bytes, cut := 0, false
	if s.text != nil {
		bytes = textStepBytes
	} else if one := cmp.Or(s.tag, s.account, s.key); one == s.tag+s.account+s.key { // its index has settled it
		return candidates, candidates[len(candidates)-1], nil
	}
	var id ids.Long
	var labels, data pgtype.DriverBytes
	err = siftEvents.Run(ctx, s.log.db, func(rows pgx.Rows) error {
		if err := rows.Scan(&id, &labels, &data); err != nil {
			return err
		}
		if cut = cut || s.text != nil && data == nil; !cut {
			if last = id; s.text == nil || s.text.match(labels, data) {
				found = append(found, id)
			}
		}
		return nil
	}, s.space.ID, slices.Compact(slices.Clone(candidates)), s.tag, s.account, s.key, bytes, s.space.Accounts)
	if !cut {
		last = candidates[len(candidates)-1]
	}
	return found, last, err
}
