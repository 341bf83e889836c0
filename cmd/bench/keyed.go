package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"
)

const (
	orderingKeys = 1000
	// failingKey is that of the events that are published first, if a run has those.
	failingKey  = orderingKeys
	keyedAnswer = 100 * time.Millisecond
	// keyedEvents outlast both limits' turns at full speed, with enough left for every key to have work.
	keyedEvents = 18_000
)

var keyedLimits = [...]int{32, 256}

func (b *bench) keyed(ctx context.Context) error {
	heading("A backlog over %d keys, for a receiver that takes %v: deliveries a second (one run)", orderingKeys, keyedAnswer)
	var unordered [len(keyedLimits)]float64
	for _, kind := range []struct {
		name    string
		byKey   bool
		blocked int
	}{{"unordered", false, 0}, {"ordered_by_key", true, 0}, {fmt.Sprint("with ", b.KeyBacklog, " behind a failing key"), true, 1 + b.KeyBacklog}} {
		r := &keyReceiver{blocked: int64(kind.blocked)}
		var got keyedRates
		err := b.withNode(ctx, 1, func(n *node) (err error) {
			got, err = n.measureKeyed(ctx, r, kind.byKey)
			return err
		})
		if err != nil {
			return err
		}
		if !kind.byKey {
			unordered = got.rates
		}
		var figures string
		for i, limit := range keyedLimits {
			figures += fmt.Sprintf("%.0f at max_in_flight %d (%.0f%%), ", got.rates[i], limit, 100*got.rates[i]/unordered[i])
		}
		seen := r.now()
		report(kind.name, "%sthe first after %s", figures, milliseconds(got.first))
		label := "violations"
		if !kind.byKey {
			label = "what would be violations"
		}
		report(label, "%d out of order, %d beside another of their key; %d attempts refused", seen.outOfOrder, seen.overlapping, seen.refused)
	}
	return nil
}

type keyedRates struct {
	rates [len(keyedLimits)]float64
	// first is the time from resuming the subscription to the first success.
	first time.Duration
}

func (n *node) measureKeyed(ctx context.Context, r *keyReceiver, byKey bool) (got keyedRates, err error) {
	server := &http.Server{Handler: r}
	defer func() { _ = server.Close() }()
	url, err := listen(server)
	if err != nil {
		return got, err
	}
	t, err := n.addKeyedBacklog(ctx, r, url, byKey)
	if err != nil {
		return got, err
	}
	resumed := time.Now()
	if err := n.change(ctx, t, object{"status": "active"}); err != nil {
		return got, err
	}
	if ok, err := eventually(ctx, time.Minute, 5*time.Millisecond, func() (bool, error) { return r.now().succeeded > 0, nil }); !ok {
		return got, errors.Join(errors.New("nothing arrived"), err)
	}
	got.first = time.Since(resumed)
	err = n.profiled(ctx, func() (err error) {
		for i, limit := range keyedLimits {
			if err := n.change(ctx, t, object{"max_in_flight": limit}); err != nil {
				return err
			}
			if got.rates[i], err = r.rate(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	return got, err
}

// addKeyedBacklog returns a tenant whose subscription is paused, with the receiver's events waiting.
func (n *node) addKeyedBacklog(ctx context.Context, r *keyReceiver, url string, byKey bool) (tenant, error) {
	l, settings := n.newLoad(n.url, nil, smallEvent), object{"max_in_flight": keyedLimits[0]}
	if byKey {
		settings["ordered_by_key"] = true
		l.members = func(number int64) string { return fmt.Sprintf(`"ordering_key":"key-%d",`, r.keyOf(number)) }
	}
	var err error
	if l.tenants, err = n.addTenantsWith(ctx, 1, func(int) []string { return []string{url} }, settings); err != nil {
		return tenant{}, err
	}
	t := l.tenants[0]
	if r.blocked > 0 {
		if err := l.publish(ctx, 1); err != nil {
			return t, err
		}
		if err := l.inBatches(ctx, int(r.blocked)-1); err != nil {
			return t, err
		}
	}
	if err := n.change(ctx, t, object{"status": "paused"}); err != nil {
		return t, err
	}
	l.batch, l.clients = batchEvents, 1 // with one client, the events' numbers are their publish order
	return t, l.publish(ctx, keyedEvents)
}

// keyReceiver answers slowly, and checks that each key's events come in order and one at a time.
type keyReceiver struct {
	// blocked is the number of events with the failing key. The first of them is always refused.
	blocked int64

	mu    sync.Mutex
	keys  [failingKey + 1]keyState
	tally keyTally
}

type keyState struct {
	highest  int64
	inFlight int
}

type keyTally struct{ succeeded, refused, outOfOrder, overlapping int }

// keyOf is random, because keys in rotation would never have two events close enough to collide.
func (r *keyReceiver) keyOf(number int64) int {
	if number < r.blocked {
		return failingKey
	}
	return rand.New(rand.NewPCG(uint64(number), 0)).IntN(orderingKeys)
}

func (r *keyReceiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	number, _, ok := readEvent(req)
	if !ok {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	key := r.keyOf(number)
	r.begin(key, number)
	time.Sleep(keyedAnswer)
	w.WriteHeader(r.end(key, number))
}

func (r *keyReceiver) begin(key int, number int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	k := &r.keys[key]
	if number < k.highest || key == failingKey && number > 0 {
		r.tally.outOfOrder++
	}
	if k.inFlight > 0 {
		r.tally.overlapping++
	}
	k.highest = max(k.highest, number)
	k.inFlight++
}

func (r *keyReceiver) end(key int, number int64) (status int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.keys[key].inFlight--
	if key == failingKey && number == 0 {
		r.tally.refused++
		return http.StatusInternalServerError
	}
	r.tally.succeeded++
	return http.StatusNoContent
}

func (r *keyReceiver) now() keyTally {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tally
}

// rate lets the lane's window grow to its limit, and then returns the successes a second.
func (r *keyReceiver) rate(ctx context.Context) (float64, error) {
	const grow, length = time.Second, 3 * time.Second
	if err := pause(ctx, grow); err != nil {
		return 0, err
	}
	before, since := r.now(), time.Now()
	err := pause(ctx, length)
	return float64(r.now().succeeded-before.succeeded) / time.Since(since).Seconds(), err
}
