package lane

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
)

const (
	// A fetched delivery is started within this time, or else dropped and fetched again. That bounds
	// how long a change to the subscription goes unseen if its notification is lost, and how long a
	// stalled lane keeps payloads in memory.
	readyLife    = 250 * time.Millisecond
	maxReadAhead = 256
	// Event data up to these sizes comes with the fetch; see holder.proven for which applies. Larger
	// data is read by its attempt, within the node's budget for bodies.
	inlineProven   = 16 << 10
	inlineUnproven = 4 << 10
)

var errLeaseLost = errors.New("the lease was lost")

// isTransient reports whether err is a lost lease, a cancellation or a database outage. These need no
// log line from each lane: the sweep logs an outage once for the node.
func isTransient(err error) bool {
	return errors.Is(err, errLeaseLost) || errors.Is(err, context.Canceled) || db.Unavailable(err)
}

func (h *holder) webhookID() string { return ids.Subscription(h.id) }

func (h *holder) mode() mode {
	switch {
	case h.current.Ordered:
		return head
	case h.state.failing(), h.byHand && h.state.held():
		return probe
	}
	return anyDue
}

// wantsWork reports whether a fetch could find a delivery that may start now.
func (h *holder) wantsWork() bool {
	return h.moreDue && len(h.ready) == 0 && h.mayStartNow() && h.hasRoom()
}

// fetch reads the lane's counters, the subscription if it has changed, and as many due deliveries as
// could start soon. It puts those in h.ready.
func (h *holder) fetch(ctx context.Context) error {
	loader := h.loader
	if h.state.slow() && !h.proven() {
		loader = h.slowLoader
	}
	for {
		if h.target.Load() == nil {
			h.dropReady()
		}
		m, request := h.nextLoad()
		asked := time.Now()
		got, err := loader.load(m, request)
		if err != nil {
			return err
		}
		if got.lease != h.lease {
			h.interrupt()
			return errLeaseLost
		}
		h.seenWakes.Store(got.counters.wakes)
		h.seenVersion.Store(got.counters.version)
		if h.current == nil || got.counters.version != h.current.version {
			if err := h.reloadTarget(ctx, got.counters.version); err != nil {
				return err
			}
			continue
		}
		if h.current.stopped() {
			if more, err := Skip(ctx, h.cfg.DB, h.id, h.current.version); err != nil || more {
				h.target.Store(nil) // so that the next step fetches again
				return err
			}
		}
		if outside := h.current.outsideAccounts(got.items); outside != nil {
			h.target.Store(nil) // so that the next step fetches again
			return SkipOutside(ctx, h.cfg.DB, h.id, h.current.version, outside)
		}
		h.target.Store(h.current)
		h.takeFetched(m, got, asked)
		return nil
	}
}

// nextLoad returns what the next fetch asks for. If the holder can use no more deliveries now, the
// limit is 0 and the fetch brings none.
func (h *holder) nextLoad() (mode, load) {
	request := load{id: h.id, after: h.after, inline: inlineUnproven}
	if h.current == nil || len(h.ready) > 0 || !h.mayStartNow() || !h.hasRoom() {
		return anyDue, request
	}
	m := h.mode()
	request.limit = 1
	request.claimed = slices.Collect(maps.Keys(h.claimed))
	if h.proven() {
		request.inline = inlineProven
	}
	if m == anyDue {
		request.limit = max(1, h.batch, min(h.window()-h.sending, 1+h.sockets.free(h.socketClaim())))
		if pace := h.current.pace(); pace > 0 {
			request.limit = min(request.limit, 1+int(readyLife/2/pace))
		}
	}
	return m, request
}

// takeFetched makes the fetched deliveries ready, and sets when and how much to fetch next.
func (h *holder) takeFetched(m mode, got load, asked time.Time) {
	if got.limit == 0 {
		return
	}
	// A lane that used up its last batch quickly reads further ahead.
	h.batch /= 2
	if len(got.items) >= got.limit && asked.Sub(h.fetchedAt) < readyLife/4 && h.proven() {
		h.batch = min(2*got.limit, maxReadAhead)
	} else if len(got.items) < got.limit {
		h.batch = min(got.limit, max(h.batch, 2*len(got.items)))
	}
	h.fetchedAt, h.nextDue = time.Now(), time.Time{}
	if got.nextRetry > 0 {
		h.nextDue = h.fetchedAt.Add(got.nextRetry)
	}
	if m == head && len(got.items) == 1 && got.items[0].dueIn > 0 {
		h.nextDue, got.items = h.fetchedAt.Add(got.items[0].dueIn), nil
	}
	h.moreDue = len(got.items) >= got.limit
	h.byHand = slices.ContainsFunc(got.items, func(it *item) bool { return it.urgent })
	for _, it := range got.items {
		it.target = h.current
		h.claimed[it.seq] = true
		if it.isNew && m == anyDue {
			h.after = max(h.after, it.seq)
		}
	}
	h.ready = alternate(got.items)
}

// alternate mixes retries in among new deliveries, so that a backlog of one kind starves neither.
func alternate(items []*item) []*item {
	split := slices.IndexFunc(items, func(it *item) bool { return !it.isNew })
	if split <= 0 {
		return items
	}
	mixed := make([]*item, 0, len(items))
	for i := range max(split, len(items)-split) {
		if split+i < len(items) {
			mixed = append(mixed, items[split+i])
		}
		if i < split {
			mixed = append(mixed, items[i])
		}
	}
	return mixed
}

// reloadTarget reads the subscription into h.current. Version is the lane's version from just before,
// so the subscription is at least that new.
func (h *holder) reloadTarget(ctx context.Context, version int64) error {
	h.target.Store(nil)
	route, err := h.cfg.Subscriptions.Route(ctx, h.id)
	t := &target{Route: route, version: version, deleted: fault.Is(err, fault.NotFound)}
	if err == nil {
		t.endpoint, err = Endpoint(h.cfg.Sender, route)
	}
	if err != nil && !t.deleted {
		return err
	}
	if h.state.adopt(route, h.current == nil) {
		h.reports.disable = ""
	}
	h.reports.health = route.Health
	h.current, h.moreDue, h.byHand = t, true, true
	return nil
}

// dropReady forgets the deliveries that were fetched and not started. They are still in the queue,
// where a later fetch finds them.
func (h *holder) dropReady() {
	for _, it := range h.ready {
		h.unclaim(it)
	}
	if len(h.ready) > 0 {
		h.ready, h.batch = nil, 0
	}
}

func (h *holder) unclaim(it *item) {
	delete(h.claimed, it.seq)
	h.moreDue = true
	if it.isNew {
		h.after = min(h.after, it.seq-1)
	}
}
