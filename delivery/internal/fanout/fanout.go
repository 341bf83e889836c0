// Package fanout stores accepted events. One statement numbers them, adds a delivery for each
// subscription they match and wakes those lanes; publishes that arrive meanwhile share the next.
package fanout

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/subscriptions"
)

const (
	// How long a publish keeps trying while something holds a lock that it needs.
	patience = 5 * time.Second
	// Bounds on a shared commit, in bytes of data plus rowWeight for each row.
	rowWeight   = 512
	groupWeight = 4 << 20
	aloneWeight = 512 << 10
	// The connections that publishes outside the group may take at once.
	aloneConns = 4
)

// Event is a checked event on its way to storage.
type Event struct {
	// ID is replaced with the earlier event's if this one repeats it.
	ID             ids.Long
	Name           string
	Account        string
	IdempotencyKey string
	// Trace is the traceparent, a space and the tracestate, or "" if the event is not traced.
	Trace string
	Data  []byte
	// OutboxID is its row in the outbox, which goes when the event is stored, or 0.
	OutboxID int64
	// Repeat is set if an earlier event has the same key and content, so that nothing was stored.
	Repeat bool

	digest  []byte
	matches []subscriptions.Match
}

// Config is what a Writer needs.
type Config struct {
	DB            *db.DB
	Subscriptions *subscriptions.Store
	Logger        *slog.Logger
	// Node is this node's number; its own lanes are woken through Stored, not through PostgreSQL.
	Node int64
	// Stored is called after each commit with the spaces that have new events and the lanes woken.
	Stored func(spaces, lanes []int64)
	// CatchUp returns once the events that have been committed to a space's outbox are stored. It is
	// called before an event for an ordered subscription, which must not overtake them.
	CatchUp func(ctx context.Context, spaceID int64) error
}

// Writer stores events.
type Writer struct {
	cfg   Config
	group group.Group[*request]
	alone chan struct{}

	mu     sync.Mutex
	spaces map[int64]*space
}

// request is one call to Write: events of one space, stored all or none.
type request struct {
	ctx     context.Context
	spaceID int64
	version int64
	events  []Event
	weight  int
	ordered bool
	err     error
	done    chan struct{}
}

var (
	// ErrTaken means that another node has stored one of these events from the outbox, or that
	// the subscriptions changed. Read the outbox again.
	ErrTaken = errors.New("the outbox has changed")

	errOutdated = errors.New("the subscriptions have changed")
	errAgain    = errors.New("a neighbour has the same idempotency key")
	errBlocked  = fault.Busy("another transaction holds this tenant or this idempotency key; nothing was stored, try again")
)

// NewWriter returns a Writer.
func NewWriter(cfg Config) *Writer {
	w := &Writer{cfg: cfg, alone: make(chan struct{}, aloneConns), spaces: map[int64]*space{}}
	w.group.Limit = groupWeight
	w.group.Weight = func(r *request) int { return r.weight }
	w.group.Run = func(batch []*request) {
		w.store(batch)
		for _, r := range batch {
			r.done <- struct{}{}
		}
	}
	return w
}

// Write stores the events in order, all or none, and returns after the commit. It keeps no
// reference to them.
func (w *Writer) Write(ctx context.Context, spaceID int64, events []Event) error {
	sp := w.space(spaceID)
	r := &request{ctx: ctx, spaceID: spaceID, version: -1, events: events, done: make(chan struct{}, 1)}
	fromOutbox := events[0].OutboxID != 0
	alone, caughtUp := fromOutbox || sp.blocked(), fromOutbox
	for start := time.Now(); ; {
		matcher, err := sp.matcher(ctx, w.cfg.Subscriptions, spaceID)
		if err != nil {
			return err
		}
		if err := r.match(matcher); err != nil {
			return err
		}
		if r.ordered && !caughtUp {
			if err := w.cfg.CatchUp(ctx, spaceID); err != nil {
				return err
			}
			caughtUp = true
		}
		if alone = alone || r.weight > aloneWeight; alone {
			w.storeAlone(sp, r)
		} else {
			w.group.Add(r)
			<-r.done
		}

		switch state := db.State(r.err); {
		case errors.Is(r.err, errOutdated):
			sp.forget(matcher)
			if fromOutbox {
				return ErrTaken
			}
		case errors.Is(r.err, errAgain), state == db.UniqueViolation, state == db.Deadlock:
			// The next try finds the key that won.
		case state == db.LockNotAvailable:
			if alone {
				sp.block()
			}
			alone = true
		case !alone && (state != "" || pgconn.SafeToRetry(r.err) || errors.Is(r.err, contain.ErrPanic)):
			alone = true // the fault may be a neighbour's
		default:
			return r.err
		}
		if time.Since(start) > patience {
			return errBlocked
		}
	}
}

// match finds each event's subscriptions, unless they are known for this version.
func (r *request) match(m *subscriptions.Matcher) error {
	if r.version == m.Version {
		return nil
	}
	matches, err := m.MatchAll(r.ctx, len(r.events), func(i int) (string, string, []byte) {
		return r.events[i].Name, r.events[i].Account, r.events[i].Data
	})
	if err != nil {
		return err
	}
	r.version, r.weight = m.Version, 0
	for i := range r.events {
		e := &r.events[i]
		e.matches = matches[i]
		if e.IdempotencyKey != "" && e.OutboxID == 0 && e.digest == nil {
			e.digest = digest(e)
		}
		r.ordered = r.ordered || slices.ContainsFunc(e.matches, func(m subscriptions.Match) bool { return m.Ordered })
		r.weight += len(e.Data) + rowWeight*(1+len(e.matches))
	}
	return nil
}

// storeAlone gives the request a commit of its own. A space gets one connection for that, so a
// blocked space cannot take the others'.
func (w *Writer) storeAlone(sp *space, r *request) {
	for _, slots := range []chan struct{}{sp.alone, w.alone} {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-r.ctx.Done():
			r.err = r.ctx.Err()
			return
		}
	}
	w.store([]*request{r})
}
