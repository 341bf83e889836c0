package publish

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/subscriptions"
)

const (
	// How long a publish keeps trying while something holds a lock that it needs.
	retryFor = 5 * time.Second
	// A request's weight is its bytes of data plus rowWeight for each row. A shared commit takes no
	// more requests once it weighs groupWeight, and a request over aloneWeight gets a commit of its
	// own.
	rowWeight   = 512
	groupWeight = 4 << 20
	aloneWeight = 512 << 10
	// aloneConns is how many connections the requests with a commit of their own may take at once.
	aloneConns = 4
)

// checkedEvent is a checked event on its way to storage.
type checkedEvent struct {
	// ID is replaced with the earlier event's if this one repeats it.
	ID             ids.Long
	Name           string
	Account        string
	IdempotencyKey string
	// OrderingKey is the key as it was published, or "". It does not fall back to Account.
	OrderingKey string
	Tags        []string
	// Trace is the traceparent, a space and the tracestate, or "" if the event is not traced.
	Trace string
	Data  []byte
	// OutboxID is the id of the event's row in the outbox, or 0 if it has none. The commit that stores
	// the event deletes that row.
	OutboxID int64
	// Repeat is set if an earlier event has the same key and content, so that nothing was stored.
	Repeat bool

	digest  []byte
	matches []subscriptions.Match
}

// request is one call to write: events of one space, stored all or none.
type request struct {
	ctx     context.Context
	spaceID int64
	version int64
	events  []checkedEvent
	weight  int
	ordered bool
	// hopeful leaves out the look-ups of its idempotency keys and of the outbox, which seldom find
	// anything. The statement that stores it checks both, and refuses its space if it must.
	hopeful bool
	err     error
	done    chan struct{}
}

var (
	// errTaken means that another node has stored one of these events from the outbox, or that
	// the subscriptions changed. Read the outbox again.
	errTaken = errors.New("the outbox has changed")

	errOutdated        = errors.New("the subscriptions have changed")
	errHopeFailed      = errors.New("a key is taken, the outbox has events or the subscriptions have changed")
	errKeyInSameCommit = errors.New("a neighbour has the same idempotency key")
	errBlocked         = fault.Busy("another transaction holds this tenant or this idempotency key; nothing was stored, try again")
)

// write stores the events in order, all or none, and returns after the commit. It keeps no reference to
// them. It tries again, for up to retryFor, if the subscriptions changed after the match, if a lock or
// an idempotency key was contended, or if a commit that it shared failed.
func (p *Publisher) write(ctx context.Context, spaceID int64, events []checkedEvent) error {
	sp := p.space(spaceID)
	r := &request{ctx: ctx, spaceID: spaceID, version: -1, events: events, done: make(chan struct{}, 1)}
	fromOutbox := events[0].OutboxID != 0
	alone, caughtUp := fromOutbox || sp.blocked.lately(), fromOutbox
	r.hopeful = !fromOutbox && !sp.refused.lately()
	for start := time.Now(); ; {
		matcher, err := sp.matcher(ctx, p.cfg.Subscriptions, spaceID)
		if err != nil {
			return err
		}
		if err := r.match(matcher); err != nil {
			return err
		}
		// An ordered subscription must first get the events that were published in SQL before these.
		if r.ordered && !r.hopeful && !caughtUp {
			if err := p.CatchUp(ctx, spaceID); err != nil {
				return err
			}
			caughtUp = true
		}
		if alone = alone || r.weight > aloneWeight; alone {
			p.commitAlone(sp, r)
		} else {
			p.group.Add(r)
			<-r.done
		}

		r.hopeful = false
		switch state := db.State(r.err); {
		case errors.Is(r.err, errHopeFailed):
			sp.refused.note()
		case errors.Is(r.err, errOutdated):
			sp.forget(matcher)
			if fromOutbox {
				return errTaken
			}
		case errors.Is(r.err, errKeyInSameCommit), state == db.UniqueViolation, state == db.Deadlock:
			// Another publish got to the idempotency key first. The next try finds its event.
		case state == db.LockNotAvailable:
			if alone {
				sp.blocked.note()
			}
			alone = true
		case !alone && (state != "" || pgconn.SafeToRetry(r.err) || errors.Is(r.err, contain.ErrPanic)):
			alone = true // another request in the shared commit may have caused the failure
		default:
			if r.err == nil && slices.ContainsFunc(events, func(e checkedEvent) bool { return e.Repeat }) {
				sp.refused.note()
			}
			return r.err
		}
		if time.Since(start) > retryFor {
			return errBlocked
		}
	}
}

// match finds each event's subscriptions, unless they are known for this version.
func (r *request) match(m *subscriptions.Matcher) error {
	if r.version == m.Version {
		return nil
	}
	matches, err := m.MatchAll(r.ctx, db.Column(r.events, func(e checkedEvent) subscriptions.Event {
		return subscriptions.Event{Name: e.Name, Account: e.Account, Tags: e.Tags, Data: e.Data}
	}), r.events[0].OutboxID != 0)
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
		r.weight += len(e.Data) + rowWeight*(1+len(e.Tags)+len(e.matches))
	}
	return nil
}

// commitAlone gives the request a commit of its own. Each space makes only one such commit at a time,
// so that a space that is waiting for a lock cannot take the other spaces' connections.
func (p *Publisher) commitAlone(sp *spaceCache, r *request) {
	for _, slots := range []chan struct{}{sp.alone, p.alone} {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-r.ctx.Done():
			r.err = r.ctx.Err()
			return
		}
	}
	p.commit([]*request{r})
}
