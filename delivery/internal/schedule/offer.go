package schedule

import "time"

const (
	// An offer is taken at its word only if its statement was sent within this time. A lane that came to
	// this node in another way since then is still here, because it stays for linger.
	offerLife = time.Second
	// maxOffers bounds the offers that a lane keeps during a fetch. A later fetch finds the rest.
	maxOffers = 16
)

// Offer brings the deliveries that a publish on this node has just committed to a lane that this node
// holds. The publish may have taken the lease itself. If the lane knows of all earlier deliveries, it
// sends these without reading anything.
type Offer struct {
	Lane, Lease int64
	// Counters are the lane's after the publish, which was one wake-up.
	Counters
	// State is set if the lane had nothing pending before this publish, and was released as such.
	State *State
	// Asked is when the publish sent its statement.
	Asked time.Time
	// Deliveries are all that the publish queued for the lane, in publish order.
	Deliveries []Delivery
}

// Offered takes an Offer.
func (s *Scheduler) Offered(now time.Time, o Offer) {
	s.begin(now)
	s.end(s.offer(o))
}

func (s *Scheduler) offer(o Offer) *lane {
	l := s.lanes[o.Lane]
	if l == nil {
		if l = s.addLane(o.Lane); o.State == nil || s.now.Sub(o.Asked) > offerLife {
			return l
		}
		s.adoptLease(l, o.Lease, o.Server, *o.State)
		l.wakes, l.more, l.byHand = o.Wakes-1, false, false
		// The version does not cover the stored health, which another node may have changed. It did not
		// if the lane's own record has no failure.
		if l.rules != nil && l.rules.Version == o.Version && l.rules.server == o.Server && l.state.Failures == 0 {
			s.adoptRules(l, l.rules)
		} else {
			l.offers = append(l.offers, o) // for after the fetch of the rules
			return l
		}
	}
	switch {
	case l.fetching == nil && !l.releasing:
		s.takeOffer(l, o)
	case len(l.offers) < maxOffers:
		l.offers = append(l.offers, o)
	default:
		l.more = true
	}
	return l
}

func (s *Scheduler) takeOffers(l *lane) {
	for _, o := range l.offers {
		s.takeOffer(l, o)
	}
	l.offers = nil
}

func (s *Scheduler) takeOffer(l *lane, o Offer) {
	if !l.confirmed || o.Lease != l.lease || !s.sameServer(l, o.Counters) {
		l.more = true // a fetch finds out whose the lane is
		return
	}
	m := l.mode(s.now)
	follows := o.Wakes == l.wakes+1 && !l.more && (m == AnyDue || m == Oldest && l.nextDue.IsZero())
	if follows && l.sendable() && o.Version == l.rules.Version && !s.now.Before(l.heldUntil()) {
		n := min(len(o.Deliveries), max(0, s.room(l)+1+2*(s.ahead(l, m)+l.rules.Batch.MaxEvents)-len(l.ready)))
		l.wakes, l.more = o.Wakes, n < len(o.Deliveries)
		s.makeReady(l, o.Deliveries[:n], m)
		if s.now.Sub(o.Asked) <= offerLife {
			l.checkedAt = s.now
		}
	}
	s.hear(l, o.Counters)
}
