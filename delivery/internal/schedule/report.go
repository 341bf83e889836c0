package schedule

import (
	"slices"
	"time"
)

const exhaustedAlertGap = time.Minute

// Report asks to store what has become of a subscription, and to tell the operator. All of it must be
// stored or none, and only under the lease.
type Report struct {
	Lane, Lease int64
	Rules       *Rules
	State       State
	// HealthChanged says that State.Failing differs from the stored health.
	HealthChanged bool
	// Disable is set if the subscription must be disabled.
	Disable *Disable
	// Exhausted is the last attempt of a delivery that has failed for good, if that needs an alert.
	Exhausted *Attempt
}

// Disable is the cause for disabling a subscription: a status such as 410, or else days of failures.
type Disable struct {
	Gone         int
	FailingSince time.Time
}

// reports holds what a lane has yet to report.
type reports struct {
	storedFailing bool
	disable       *Disable
	exhausted     *Attempt
}

func (s *Scheduler) report(l *lane) {
	// A fetch of the rules reads the health that a report writes, so the two never run side by side.
	if !l.confirmed || !l.hadRules || l.rules.Stopped || l.writing || l.fetching != nil && l.fetching.Rules == nil {
		return
	}
	if l.exhausted != nil && s.now.Sub(l.state.ExhaustedAlertAt) < exhaustedAlertGap {
		l.exhausted = nil
	}
	r := Report{Lane: l.id, Lease: l.lease, Rules: l.rules, HealthChanged: l.state.Failing() != l.storedFailing, Exhausted: l.exhausted}
	// The attempts that gave the cause are logged first. Otherwise their deliveries would be marked as
	// skipped, with the rest of the queue, instead of failed.
	if l.disable != nil && !slices.ContainsFunc(l.active, func(a *Attempt) bool { return a.disables }) {
		r.Disable = l.disable
	}
	if !r.HealthChanged && r.Disable == nil && r.Exhausted == nil {
		return
	}
	if r.State = l.state; r.Exhausted != nil {
		r.State.ExhaustedAlertAt = s.now
	}
	l.writing = true
	s.world.Report(new(r))
}

// Result is how a write under a lease ended.
type Result int

const (
	// Done means that it was stored.
	Done Result = iota
	// Refused means that it changed nothing, because its condition did not hold.
	Refused
	// Unknown means that the statement failed, and may have been stored all the same.
	Unknown
)

// Reported takes the answer to a Report. It is Refused if the lease is lost.
func (s *Scheduler) Reported(now time.Time, r *Report, result Result) {
	s.begin(now)
	l := s.lanes[r.Lane]
	l.writing = false
	switch {
	case result == Refused, result == Unknown && s.stopping:
		s.doubtLease(l)
	case result == Unknown:
		l.pause(now, faultPause)
		s.outdate(l) // to learn the stored health
	default:
		l.state.ExhaustedAlertAt, l.storedFailing, l.saved = r.State.ExhaustedAlertAt, r.State.Failing(), r.State
		if r.Disable != nil {
			l.disable = nil
			s.outdate(l)
		}
	}
	s.end(l)
}
