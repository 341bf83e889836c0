package publish

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/subscriptions"
)

// lockTimeout is how long a commit waits for a lock before write tries its requests again, each alone.
const lockTimeout = 250 * time.Millisecond

// commit stores the requests together and sets each one's err.
func (p *Publisher) commit(batch []*request) {
	defer func() {
		if cause := recover(); cause != nil {
			err := contain.Caught(p.cfg.Logger, "storing events", cause)
			for _, r := range batch {
				r.err = err
			}
		}
	}()
	ctx := context.Background() // the commit is shared, so no one request can end it
	for _, r := range batch {
		r.err = r.ctx.Err()
	}
	var c commitRows
	var accepted, bases []int64
	err := p.resolveKeys(ctx, batch)
	if err == nil {
		c.add(batch)
	}
	wake := p.cfg.Lanes.NewWake()
	if len(c.events) > 0 {
		sql, args := c.statement(wake)
		err = db.IndexQuery{SQL: sql, LockTimeout: lockTimeout}.Run(ctx, p.cfg.DB,
			func(rows pgx.Rows) error { return rows.Scan(append([]any{&accepted, &bases}, wake.Columns()...)...) }, args...)
	}
	// A repeated publish writes nothing, but its caller is told that the event is stored. If this batch
	// committed nothing else, Confirm makes sure that the first event has reached the standby.
	if err == nil && len(accepted) == 0 && slices.ContainsFunc(batch, func(r *request) bool { return r.err == nil && r.onlyRepeats() }) {
		err = p.cfg.DB.Confirm(ctx)
	}
	for _, r := range batch {
		switch {
		case r.err != nil:
		case err != nil:
			r.err = err
		case c.spaceIndex[r.spaceID] == 0 || slices.Contains(accepted, r.spaceID):
		case slices.ContainsFunc(c.hopeful, func(h *request) bool { return h.spaceID == r.spaceID }):
			r.err = errHopeFailed
		default:
			r.err = errOutdated
		}
	}
	if err == nil && len(accepted) > 0 {
		// The events are committed, so a panic here must not fail their requests.
		_ = contain.Run(p.cfg.Logger, "announcing stored events", func() error {
			wake.Offer(func(queued func(lane.Event, []int64)) { c.eachQueued(accepted, bases, queued) })
			p.cfg.Stored(accepted)
			return nil
		})
	}
}

func (r *request) onlyRepeats() bool {
	return !slices.ContainsFunc(r.events, func(e checkedEvent) bool { return !e.Repeat })
}

// commitRows is the rows of one statement.
type commitRows struct {
	spaceIndex                 map[int64]int // space id → 1 + its index in the next three
	spaceIDs, versions, counts []int64

	events          []eventRow
	pending, unsent []deliveryRow
	lanes           []deliveryRow // one delivery of each lane to wake
	// hopeful has the requests whose keys, or whose space's outbox, have not been looked up.
	hopeful []*request
}

type eventRow struct {
	*checkedEvent
	spaceID int64
	offset  int64 // from 1, among its space's events in this commit
}

type deliveryRow struct {
	subscriptions.Match
	event eventRow
}

func (c *commitRows) add(batch []*request) {
	c.spaceIndex = map[int64]int{}
	woken := map[int64]bool{}
	for _, r := range batch {
		if r.err != nil || r.onlyRepeats() {
			continue
		}
		if c.spaceIndex[r.spaceID] == 0 {
			c.spaceIDs, c.versions, c.counts = append(c.spaceIDs, r.spaceID), append(c.versions, r.version), append(c.counts, 0)
			c.spaceIndex[r.spaceID] = len(c.spaceIDs)
		}
		index := c.spaceIndex[r.spaceID] - 1
		if c.versions[index] != r.version {
			r.err = errOutdated
			continue
		}
		if r.hopeful && (r.ordered || slices.ContainsFunc(r.events, func(e checkedEvent) bool { return e.digest != nil })) {
			c.hopeful = append(c.hopeful, r)
		}
		for i := range r.events {
			if r.events[i].Repeat {
				continue
			}
			c.counts[index]++
			c.addEvent(eventRow{checkedEvent: &r.events[i], spaceID: r.spaceID, offset: c.counts[index]}, woken)
		}
	}
}

func (c *commitRows) addEvent(e eventRow, woken map[int64]bool) {
	c.events = append(c.events, e)
	for _, match := range e.matches {
		d := deliveryRow{Match: match, event: e}
		if match.FilterFault != "" || match.Status == subscriptions.Disabled {
			c.unsent = append(c.unsent, d)
			continue
		}
		c.pending = append(c.pending, d)
		if match.Status == subscriptions.Active && !woken[match.ID] {
			woken[match.ID] = true
			c.lanes = append(c.lanes, d)
		}
	}
}

// eachQueued calls queued for each event that the statement has stored, with the lanes of its pending
// deliveries. Bases has each accepted space's counter from before the statement.
func (c *commitRows) eachQueued(accepted, bases []int64, queued func(lane.Event, []int64)) {
	var lanes []int64
	for i, d := range c.pending {
		if lanes = append(lanes, d.ID); i+1 < len(c.pending) && c.pending[i+1].event == d.event {
			continue
		}
		if space := slices.Index(accepted, d.event.spaceID); space >= 0 {
			e := lane.Event{
				Event: outgoing.Event{ID: d.event.ID, Name: d.event.Name, Account: d.event.Account},
				Seq:   bases[space] + d.event.offset, Data: d.event.Data,
			}
			e.TraceParent, e.TraceState, _ = strings.Cut(d.event.Trace, " ")
			queued(e, lanes)
		}
		lanes = lanes[:0]
	}
}
