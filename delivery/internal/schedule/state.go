package schedule

import "time"

const (
	failuresToTrip = 20
	firstProbeGap  = time.Second
	lastProbeGap   = time.Minute
	disableAfter   = 5 * 24 * time.Hour
	firstWindow    = 4
	provenFor      = time.Hour
	// SlowAnswer is how long a receiver may take before its lane counts as slow.
	SlowAnswer = time.Second
)

// Limit is the limit that holds a lane's due deliveries back.
type Limit string

// The values of Limit are the words that the API uses.
const (
	MaxInFlight Limit = "max_in_flight"
	RateLimit   Limit = "rate_limit"
)

// State is what a lane remembers from one holder to the next. It is stored as JSON in sealpost.lanes,
// so its keys are part of the data format.
type State struct {
	Window       int           `json:"window,omitzero"`
	StartedAt    time.Time     `json:"started_at,omitzero"` // the last start, under a rate limit
	HeldUntil    time.Time     `json:"held_until,omitzero"` // by Retry-After
	SucceededAt  time.Time     `json:"succeeded_at,omitzero"`
	LastDuration time.Duration `json:"last_duration,omitzero"`
	Limit        Limit         `json:"limit,omitzero"` // only for the API to show

	Failures     int           `json:"failures,omitzero"` // in a row
	FailingSince time.Time     `json:"failing_since,omitzero"`
	ProbeAt      time.Time     `json:"probe_at,omitzero"`
	ProbeGap     time.Duration `json:"probe_gap,omitzero"`

	ExhaustedAlertAt time.Time `json:"exhausted_alert_at,omitzero"`

	// BatchBytes is the size that batches were cut down to at BatchCutAt, or 0.
	BatchBytes int       `json:"batch_bytes,omitzero"`
	BatchCutAt time.Time `json:"batch_cut_at,omitzero"`

	// Judged and Updated are those of the Rules that adopt saw last. They show whether the subscription
	// has changed since.
	Judged  int64 `json:"judged,omitzero"`
	Updated int64 `json:"updated,omitzero"`
}

// Failing reports whether the circuit breaker has tripped. The lane then sends only single probes.
func (s *State) Failing() bool { return s.Failures >= failuresToTrip }

// Slow reports whether the receiver is failing, or took long over its last attempt.
func (s *State) Slow() bool { return s.Failing() || s.LastDuration >= SlowAnswer }

func (s *State) window() int { return max(s.Window, firstWindow) }

func (s *State) grow(limit int) { s.Window = min(s.window()+1, limit) }

// adopt brings the state in line with rules that were just read. It reports whether it cleared the
// receiver's record, which it does if the subscription was enabled again or has a new URL.
func (s *State) adopt(now time.Time, rules *Rules, newHolder bool) (clean bool) {
	if clean = s.Judged != rules.Judged; clean {
		*s = State{StartedAt: s.StartedAt, ExhaustedAlertAt: s.ExhaustedAlertAt, Limit: s.Limit, Judged: rules.Judged}
	}
	if s.Updated != rules.Updated { // the change may be the fix, so probe now
		s.Updated, s.ProbeAt, s.ProbeGap = rules.Updated, time.Time{}, 0
		s.BatchBytes, s.BatchCutAt = 0, time.Time{}
	}
	if longest := now.Add(rules.LongestHold); s.HeldUntil.After(longest) {
		s.HeldUntil = longest
	}
	if (clean || newHolder) && rules.Failing { // only a success makes it healthy
		s.Failures = max(s.Failures, failuresToTrip)
	}
	return clean
}

// apply updates the window, the Retry-After wait and the circuit breaker with an attempt that has just
// ended. It returns the cause if the subscription must be disabled.
func (s *State) apply(now time.Time, o Outcome, wasProbe bool, maxInFlight int) *Disable {
	if s.LastDuration = o.Duration; o.Hold > 0 {
		s.HeldUntil = later(s.HeldUntil, now.Add(o.Hold))
	}
	if o.Status == Succeeded {
		s.Failures, s.FailingSince, s.ProbeAt, s.ProbeGap = 0, time.Time{}, time.Time{}, 0
		s.SucceededAt = now
		s.grow(maxInFlight)
		return nil
	}

	s.Failures++
	if s.FailingSince.IsZero() {
		s.FailingSince = now
	}
	if !o.Answered {
		s.Window /= 2
	}
	if s.Failing() && (wasProbe || s.ProbeGap == 0) {
		s.ProbeGap = min(max(2*s.ProbeGap, firstProbeGap), lastProbeGap)
		s.ProbeAt, s.Window = now.Add(s.ProbeGap), 0
	}
	if o.Gone != 0 || now.Sub(s.FailingSince) >= disableAfter {
		return &Disable{Gone: o.Gone, FailingSince: s.FailingSince}
	}
	return nil
}
