package schedule

import "time"

// Order is the order that a subscription asks for.
type Order int

const (
	// Unordered sends several deliveries at a time.
	Unordered Order = iota
	// InOrder sends one at a time, in publish order.
	InOrder
	// ByKey is InOrder among the deliveries that have the same key.
	ByKey
)

// Rules are what scheduling needs to know of a subscription, as it was at one version of its lane. They
// are never changed: a new version gets new Rules.
type Rules struct {
	Version int64
	Tenant  string
	// Active is false while the subscription is paused or stopped, or its tenant suspended.
	Active bool
	// Stopped is true if it is disabled or deleted. Its lane's fetches then skip what is pending.
	Stopped bool
	// Unknown is true, and Active false, if it has a setting that only a later version can honour. The lane
	// is then left to the other nodes.
	Unknown bool
	// Failing is its stored health.
	Failing     bool
	Order       Order
	MaxInFlight int
	Batch       Batching
	// Pace is the least time between two starts, or 0 without a rate limit.
	Pace time.Duration
	// LongestHold caps a Retry-After.
	LongestHold time.Duration
	// Judged changes when the subscription is enabled again or gets a new URL, and Updated with any change.
	Judged, Updated int64
	// Target belongs to the World, which keeps in it where to send.
	Target any

	server int64 // whose Version it is
}

const (
	restingLanes = 2048
	restingTurn  = 5 * time.Minute
)

// restingRules keeps the rules of lanes that were released lately, so that the next publish to one of
// them needs no read before its attempt. It has two generations, and forgets the older one when the
// newer is full or has had its turn.
type restingRules struct {
	newer, older map[int64]*Rules
	turnAt       time.Time // zero while both are empty
}

func (r *restingRules) put(now time.Time, id int64, rules *Rules) {
	if r.newer == nil || len(r.newer) >= restingLanes {
		r.newer, r.older, r.turnAt = map[int64]*Rules{}, r.newer, now.Add(restingTurn)
	}
	r.newer[id] = rules
}

// take returns a lane's rules, which may be outdated, or nil.
func (r *restingRules) take(id int64) *Rules {
	for _, generation := range []map[int64]*Rules{r.newer, r.older} {
		if rules := generation[id]; rules != nil {
			delete(generation, id)
			return rules
		}
	}
	return nil
}

func (r *restingRules) age(now time.Time) {
	switch {
	case r.turnAt.IsZero() || now.Before(r.turnAt):
	case len(r.newer) == 0:
		*r = restingRules{}
	default:
		r.newer, r.older, r.turnAt = map[int64]*Rules{}, r.newer, now.Add(restingTurn)
	}
}
