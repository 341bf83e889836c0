package eventlog

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Browsing goes through the space's events a window at a time, and gives up on filling a page after its
// budget. A rare filter therefore never makes one long statement.
const (
	firstWindow, laterWindow = 500, 10_000
	browseTime               = time.Second
)

// position is an entry's place. A position with no subscription stands for all of its event.
type position struct {
	event        ids.Long
	subscription int64
	number       int
}

func (p position) String() string {
	switch {
	case p.subscription == 0:
		return ids.Event(p.event)
	case p.number == 0:
		return ids.Delivery(p.event, p.subscription)
	}
	return attemptPrefix + strings.TrimPrefix(ids.Delivery(p.event, p.subscription), "dlv_") + "_" + strconv.Itoa(p.number)
}

const attemptPrefix = "att_"

func parsePosition(text string) (p position, ok bool) {
	if p.event, ok = ids.ParseEvent(text); ok {
		return p, true
	}
	if rest, attempt := strings.CutPrefix(text, attemptPrefix); attempt {
		delivery, digits, _ := strings.Cut(rest, "_")
		number, err := strconv.ParseInt(digits, 10, 32)
		if err != nil || number < 1 {
			return p, false
		}
		text, p.number = "dlv_"+delivery, int(number)
	}
	p.event, p.subscription, ok = ids.ParseDelivery(text)
	return p, ok
}

// Browse returns a page of entries. It may be short or empty and still have a cursor. An id that names
// nothing gives an empty page. Test events are found only by their id or through their deliveries.
func (l *Log) Browse(ctx context.Context, space tenancy.Space, s browse.Selection, p page.Request) (found page.Page[browse.Entry], err error) {
	b := browser{log: l, space: space, Selection: s, bytesLeft: maxPageBytes}
	size, err := p.Size()
	if err := cmp.Or(err, checkSelection(s)); err != nil {
		return found, err
	}
	if p.Cursor != "" {
		after, ok := parsePosition(p.Cursor)
		if !ok {
			return found, page.ErrCursor
		}
		b.after = &after
	}
	found.Data = []browse.Entry{}
	if s.AttemptID != "" {
		at, ok := parsePosition(s.AttemptID)
		if !ok || at.number == 0 {
			return found, nil
		}
		b.Attempts, b.EventID, b.WebhookID, b.number = true, ids.Event(at.event), ids.Subscription(at.subscription), at.number
	}
	started := time.Now()
	for events := firstWindow; ; events = laterWindow {
		w, err := b.window(ctx, events)
		if err != nil {
			return found, err
		}
		entries, more, err := b.read(ctx, w, size-len(found.Data))
		found.Data = append(found.Data, entries...)
		switch {
		case more:
			found.NextCursor = &found.Data[len(found.Data)-1].ID
			return found, err
		case err != nil || w.last == nil:
			return found, err
		case time.Since(started) > browseTime:
			found.NextCursor = new(ids.Event(*w.last))
			return found, nil
		}
		b.after = &position{event: *w.last}
	}
}

// AttemptKey returns the delivery and the number of the attempt with that id, if the caller may see it.
func (l *Log) AttemptKey(ctx context.Context, space tenancy.Space, id string) (key DeliveryKey, number int, err error) {
	found, err := l.Browse(ctx, space, browse.Selection{AttemptID: id}, page.Request{Limit: 1})
	at, _ := parsePosition(id)
	if err == nil && (at.number == 0 || len(found.Data) == 0) {
		err = fault.Missing("attempt")
	}
	return DeliveryKey{space.ID, at.event, at.subscription}, at.number, err
}

func checkSelection(s browse.Selection) (err error) {
	for _, text := range slices.Concat(s.Events, s.Tags, []string{s.IdempotencyKey}) {
		err = cmp.Or(err, fault.CheckText("filter", text, maxKeyFilter))
	}
	return err
}

// browser reads one page of a Selection.
type browser struct {
	log   *Log
	space tenancy.Space
	browse.Selection
	// after is where the entries start, and nil at the start of the list.
	after *position
	// number, if not 0, keeps the one attempt of a delivery that has it.
	number    int
	bytesLeft int
}

// window is a run of events, from the browser's position on.
type window struct {
	// last is its last event, or nil if it goes on to the end of the list.
	last *ids.Long
	// events, if not nil, are the only ones in it that can match, in descending order.
	events []ids.Long
}

// direction returns the operator for "comes later in the list", and the order for ORDER BY.
func (b *browser) direction() (later, order string) {
	if b.OldestFirst {
		return ` >`, ` ASC`
	}
	return ` <`, ` DESC`
}

// bound keeps the events that the position and the times leave. A late attempt can be of any older event.
func (b *browser) bound(q *Query, column string) {
	later, _ := b.direction()
	if b.after != nil && b.after.subscription == 0 {
		q.And(column + later + ` ` + q.Args.Add(b.after.event))
	} else if b.after != nil {
		q.And(column + later + `= ` + q.Args.Add(b.after.event))
	}
	if !b.Attempts {
		q.during(column, b.Since, time.Time{})
	}
	q.during(column, time.Time{}, b.Until)
}

// window returns the next run of at most size events. It holds only events that the caller may see,
// because its last may become a cursor.
func (b *browser) window(ctx context.Context, size int) (w window, err error) {
	if b.EventID != "" || b.IdempotencyKey != "" {
		return w, nil
	}
	_, order := b.direction()
	if len(b.Tags) == 0 || b.space.Accounts != nil {
		q := eventsIn(b.space)
		b.bound(q, `id`)
		last, err := db.ReadPage(ctx, b.log.db, q.page(`SELECT id FROM sealpost.events`+q.where()+
			`ORDER BY id`+order+` OFFSET `+q.Args.Add(size-1)+` LIMIT 1`), scanID, q.Args...)
		if len(last) == 1 {
			w.last = &last[0]
		}
		return w, err
	}
	q := eventsIn(b.space)
	q.And(`tag = ` + q.Args.Add(b.Tags[0]))
	b.bound(q, `event_id`)
	w.events, err = db.ReadPage(ctx, b.log.db, q.page(`SELECT event_id FROM sealpost.event_tags`+q.where()+
		`ORDER BY event_id`+order+` LIMIT `+q.Args.Add(size)), scanID, q.Args...)
	if len(w.events) == size {
		w.last = new(w.events[size-1])
	}
	if b.OldestFirst {
		slices.Reverse(w.events)
	}
	return w, err
}
