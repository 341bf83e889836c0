package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"
)

// The round trips that something waits for are the time that it loses when the database moves from
// near to far, over what one round trip loses. Statements that nothing waits for do not count.
var distances = [2]time.Duration{time.Microsecond, 20 * time.Millisecond}

// history is what a node has done for a lane before the event that is timed.
type history int

const (
	busy history = iota
	served
	neverServed
	newTenant // the node has not even matched an event of its tenant
)

func (h history) String() string {
	return [...]string{"a busy lane", "an idle lane, served before", "an idle lane, never served", "the same, and a tenant's first"}[h]
}

var variants = []struct {
	name                string
	idempotent, ordered bool
}{{name: "plain"}, {name: "with an idempotency key", idempotent: true}, {name: "ordered", ordered: true}}

const tripSamples = 9

func (b *bench) roundTrips(ctx context.Context) error {
	var roundTrips [2]time.Duration
	for i, d := range distances {
		var err error
		if roundTrips[i], err = b.away(d).roundTrip(ctx); err != nil {
			return err
		}
	}
	heading("Database round trips from publish to attempt, from latencies at %s and %s: median (fewest to most) of %d events",
		milliseconds(roundTrips[0]), milliseconds(roundTrips[1]), tripSamples)
	added, near := (roundTrips[1] - roundTrips[0]).Seconds(), b.away(distances[0])
	if err := near.withNode(ctx, 1, func(n *node) error { return n.reportTrips(ctx, added) }); err != nil {
		return err
	}
	return near.withOrderedBacklog(ctx, func(n *node, l *load) (err error) {
		var rates [2]float64
		for i, d := range distances {
			n.link.Delay(d)
			if rates[i], err = n.drainRate(ctx, l); err != nil {
				return err
			}
		}
		report("each of an ordered backlog", "%.1f", (1/rates[1]-1/rates[0])/added)
		return nil
	})
}

// reportTrips is given the seconds that the far database adds to a round trip.
func (n *node) reportTrips(ctx context.Context, added float64) (err error) {
	l := n.newLoad(n.url, nil, smallEvent)
	var lanes [newTenant + 1][][]tenant // by history and variant
	for h := range lanes {
		for _, v := range variants {
			tenants, err := n.addLanes(ctx, l, history(h), v.ordered)
			if err != nil {
				return err
			}
			lanes[h] = append(lanes[h], tenants)
		}
	}
	if err := n.awaitReleased(ctx); err != nil {
		return err
	}
	for h := range lanes {
		var figures string
		for i, v := range variants {
			if l.members = nil; v.idempotent {
				l.members = func(number int64) string { return fmt.Sprintf(`"idempotency_key":"%d",`, number) }
			}
			if history(h) != newTenant {
				if err := n.introduce(ctx, lanes[h][i]); err != nil {
					return err
				}
			}
			near, far, err := n.timeNearAndFar(ctx, l, lanes[h][i], history(h))
			if err != nil {
				return err
			}
			trips := func(share float64) float64 { return (quantile(far, share) - median(near)).Seconds() / added }
			figures += fmt.Sprintf("; %s %.1f (%.1f to %.1f)", v.name, trips(0.5), trips(0), trips(1))
		}
		report(history(h).String(), "%s", figures[len("; "):])
	}
	return nil
}

// addLanes returns a tenant for each event that will be timed, with a lane that has the history.
func (n *node) addLanes(ctx context.Context, l *load, h history, ordered bool) (tenants []tenant, err error) {
	const events = len(distances) * tripSamples
	count := events
	if h == busy {
		count = 1
	}
	if tenants, err = n.addTenantsWith(ctx, count, func(int) []string { return n.receiver.urls() }, object{"ordered": ordered}); err != nil {
		return nil, err
	}
	switch h {
	case busy:
		tenants = slices.Repeat(tenants, events)
	case served:
		l.tenants = tenants
		_, err = timeEvents(ctx, l, n.receiver, count, false)
	}
	return tenants, err
}

// introduce publishes an event that no subscription wants for each tenant, so that the node knows them.
// It comes after all the set-up, because making many tenants at once empties the node's cache of them.
func (n *node) introduce(ctx context.Context, tenants []tenant) error {
	return inParallel(ctx, 1, len(tenants), func(ctx context.Context, i int) error {
		_, err := n.call(ctx, tenants[i].publisher, http.MethodPost, "/v1/events", object{"event": "unheard", "data": 1}, "id")
		return err
	})
}

// timeNearAndFar returns the latencies of one event for each tenant, half of them at each distance.
func (n *node) timeNearAndFar(ctx context.Context, l *load, tenants []tenant, h history) (near, far []time.Duration, err error) {
	if h == busy {
		if err := n.publishAlone(ctx, l, tenants[0]); err != nil {
			return nil, nil, err
		}
	}
	n.receiver.keep()
	for i, t := range tenants {
		n.link.Delay(distances[i/tripSamples])
		if err := n.publishAlone(ctx, l, t); err != nil {
			return nil, nil, err
		}
	}
	latencies := latenciesOf(n.receiver.kept())
	if len(latencies) != len(tenants) {
		return nil, nil, errors.New("an event arrived that was not being timed")
	}
	return latencies[:tripSamples], latencies[tripSamples:], nil
}

// publishAlone waits for the event to arrive and to be logged, so that the next does not queue behind its statements.
func (n *node) publishAlone(ctx context.Context, l *load, t tenant) error {
	l.tenants = []tenant{t}
	if _, err := timeEvents(ctx, l, n.receiver, 1, false); err != nil {
		return err
	}
	return pause(ctx, time.Until(n.receiver.now().last.Add(4*distances[1])))
}
