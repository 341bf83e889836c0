package eventlog

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/rawjson"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Event is a stored event.
type Event struct {
	ID          string          `json:"id"`
	Event       string          `json:"event"`
	Account     *string         `json:"account"`
	OrderingKey *string         `json:"ordering_key" doc:"As it was published; null without one."`
	Tags        []string        `json:"tags" nullable:"false"`
	CreatedAt   time.Time       `json:"created_at"`
	Data        json.RawMessage `json:"data"`

	seq int64
}

// AppendJSON appends the event with its data byte for byte, which encoding/json cannot do.
func (e Event) AppendJSON(dst []byte) []byte {
	dst = rawjson.AppendEventStart(dst, e.ID, e.Event, e.CreatedAt)
	dst = appendTextOrNull(append(dst, `,"account":`...), e.Account)
	dst = appendTextOrNull(append(dst, `,"ordering_key":`...), e.OrderingKey)
	dst = append(dst, `,"tags":[`...)
	for i, tag := range e.Tags {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = rawjson.AppendString(dst, tag)
	}
	return append(append(append(dst, `],"data":`...), e.Data...), '}')
}

func appendTextOrNull(dst []byte, text *string) []byte {
	if text == nil {
		return append(dst, "null"...)
	}
	return rawjson.AppendString(dst, *text)
}

// EventFilter narrows a list of events. Zero fields do not.
type EventFilter struct {
	// Event is a name or a pattern.
	Event string
	// Since is inclusive and Until is not.
	Since, Until time.Time

	// With any of the rest, a page may be short or empty and still have a cursor.

	Tag, Account, IdempotencyKey string
	// Text is something that the data contains, in any letter case.
	Text string
	// Words are separated by spaces. Each is in the data, the name, the account, the idempotency key or
	// a tag, in any letter case.
	Words string
}

var errNoEvent = fault.Missing("event")

// Events returns events, newest first. A page of large events holds fewer than the limit.
func (l *Log) Events(ctx context.Context, space tenancy.Space, f EventFilter, p page.Request) (page.Page[Event], error) {
	q := eventsIn(space)
	q.And(`NOT is_test`)
	q.named(`name`, f.Event)
	q.during(`id`, f.Since, f.Until)
	size, err := p.Size()
	q.refuse(err)
	before := ids.Last
	if p.Cursor != "" {
		var ok bool
		if before, ok = ids.ParseEvent(p.Cursor); !ok {
			q.refuse(page.ErrCursor)
		}
	}
	var reached *ids.Long
	if s := l.newSearch(q, space, f); s == nil || q.err != nil {
		q.And(`id < ` + q.Args.Add(before))
	} else {
		s.before(before)
		var found []ids.Long
		if found, reached, err = l.searchEvents(ctx, s, q, size); err != nil {
			return page.Page[Event]{}, err
		}
		q = q.among(`id`, found)
	}
	events, more, err := l.readEvents(ctx, q, `id DESC`, size)
	switch {
	case more:
		return page.Page[Event]{Data: events, NextCursor: &events[len(events)-1].ID}, err
	case reached != nil:
		return page.Page[Event]{Data: events, NextCursor: new(ids.Event(*reached))}, err
	}
	return page.Page[Event]{Data: events}, err
}

// searchEvents returns the events that the search finds and q selects: a page of them or more, unless
// the search ends before.
func (l *Log) searchEvents(ctx context.Context, s *search, q *Query, size int) (found []ids.Long, reached *ids.Long, err error) {
	newest := func(q *Query, limit int) ([]ids.Long, error) {
		p := q.page(`SELECT id FROM sealpost.events` + q.where() + `ORDER BY id DESC LIMIT ` + q.Args.Add(limit))
		return db.ReadPage(ctx, l.db, p, scanID, q.Args...)
	}
	reached, err = s.run(ctx, size,
		func(_ context.Context, before ids.Long, limit int) ([]ids.Long, error) {
			q := q.clone()
			q.And(`id < ` + q.Args.Add(before))
			return newest(q, limit)
		},
		func(events []ids.Long) (enough bool, err error) {
			events, err = newest(q.among(`id`, events), size+1)
			found = append(found, events...)
			return len(found) >= size, err
		})
	return found, reached, err
}

// Event returns one event.
func (l *Log) Event(ctx context.Context, space tenancy.Space, id string) (Event, error) {
	number, ok := ids.ParseEvent(id)
	if !ok {
		return Event{}, errNoEvent
	}
	read := func() ([]Event, error) {
		q := eventsIn(space)
		q.And(`id = ` + q.Args.Add(number))
		events, _, err := l.readEvents(ctx, q, `id`, 1)
		return events, err
	}
	events, err := read()
	if err == nil && len(events) == 0 { // it may have been published in SQL a moment ago
		if err = l.catchUp(ctx, space.ID); err == nil {
			events, err = read()
		}
	}
	if err != nil {
		return Event{}, err
	}
	if len(events) == 0 {
		return Event{}, errNoEvent
	}
	return events[0], nil
}

// A page ends with the event that takes its data past this size.
const maxPageBytes = 4 << 20

// readEvents returns up to size events, never nil, and whether there are more.
func (l *Log) readEvents(ctx context.Context, q *Query, order string, size int) (events []Event, more bool, err error) {
	if q.err != nil {
		return nil, false, q.err
	}
	sql := `
		SELECT id, seq, name, account, ordering_key, coalesce(tags, '{}'),
			CASE WHEN sum(octet_length(data)) OVER (ORDER BY ` + order + `) - octet_length(data) < ` + q.Args.Add(maxPageBytes) + `
			THEN data END
		FROM (SELECT * FROM sealpost.events` + q.where() + `ORDER BY ` + order + ` LIMIT ` + q.Args.Add(size+1) + `) page
		ORDER BY ` + order
	events, err = db.ReadPage(ctx, l.db, q.page(sql), func(row pgx.CollectableRow) (e Event, err error) {
		var id ids.Long
		err = row.Scan(&id, &e.seq, &e.Event, &e.Account, &e.OrderingKey, &e.Tags, (*[]byte)(&e.Data))
		e.ID, e.CreatedAt = ids.Event(id), ids.Time(id)
		return e, err
	}, q.Args...)
	for i, e := range events {
		if i == size || e.Data == nil {
			return events[:i], true, err
		}
	}
	return events, false, err
}
