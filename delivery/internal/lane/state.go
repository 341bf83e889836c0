package lane

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/retry"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/subscriptions"
)

// A delivery's status.
const (
	Pending   = "pending"
	Succeeded = "succeeded"
	Failed    = "failed"
	Skipped   = "skipped"
)

const (
	failuresToTrip = 20
	firstProbeGap  = time.Second
	lastProbeGap   = time.Minute
	disableAfter   = 5 * 24 * time.Hour
	firstWindow    = 4
	slowAnswer     = 2 * time.Second
	provenFor      = time.Hour
)

// state is what a lane remembers between holders. It is stored as JSON in sealpost.lanes, so its keys
// are part of the data format. In memory its times are by this process's clock, and in JSON by the
// database's.
type state struct {
	Window       int           `json:"window,omitzero"`
	StartedAt    time.Time     `json:"started_at,omitzero"` // the last start, under a rate limit
	HeldUntil    time.Time     `json:"held_until,omitzero"` // by Retry-After
	SucceededAt  time.Time     `json:"succeeded_at,omitzero"`
	LastDuration time.Duration `json:"last_duration,omitzero"`

	Failures     int           `json:"failures,omitzero"` // in a row
	FailingSince time.Time     `json:"failing_since,omitzero"`
	ProbeAt      time.Time     `json:"probe_at,omitzero"`
	ProbeGap     time.Duration `json:"probe_gap,omitzero"`

	ExhaustedAlertAt time.Time `json:"exhausted_alert_at,omitzero"`

	// Judged and Updated are the subscription's JudgedSince and UpdatedAt, in microseconds, as adopt
	// last saw them. They show whether the subscription has changed since.
	Judged  int64 `json:"judged,omitzero"`
	Updated int64 `json:"updated,omitzero"`
}

// storedState is a state as JSON.
type storedState struct {
	plainState
	SavedAt time.Time `json:"saved_at,omitzero"`
}

type plainState state

func (s *state) times() []*time.Time {
	return []*time.Time{&s.StartedAt, &s.HeldUntil, &s.SucceededAt, &s.FailingSince, &s.ProbeAt, &s.ExhaustedAlertAt}
}

// MarshalJSON implements json.Marshaler.
func (s state) MarshalJSON() ([]byte, error) {
	for _, t := range s.times() {
		*t = clock.Wall(*t)
	}
	return json.Marshal(storedState{plainState(s), clock.Now()})
}

// UnmarshalJSON implements json.Unmarshaler. If the state was saved under a clock that ran ahead, its
// times are moved back by as much. Otherwise the lane would wait until this clock caught up.
func (s *state) UnmarshalJSON(text []byte) error {
	var stored storedState
	if err := json.Unmarshal(text, &stored); err != nil {
		return err
	}
	*s = state(stored.plainState)
	ahead := max(stored.SavedAt.Sub(clock.Now()), 0)
	for _, t := range s.times() {
		if !t.IsZero() {
			*t = clock.Local(*t).Add(-ahead)
		}
	}
	// Nodes of data format 1 write no saved_at, so each of these times is also capped at the latest
	// that it can rightly be.
	now := time.Now()
	s.StartedAt, s.ProbeAt = earliest(s.StartedAt, now), earliest(s.ProbeAt, now.Add(s.ProbeGap))
	s.ExhaustedAlertAt = earliest(s.ExhaustedAlertAt, now)
	return nil
}

// failing reports whether the circuit breaker has tripped. The lane then sends only single probes.
func (s *state) failing() bool { return s.Failures >= failuresToTrip }

// held reports whether the lane is waiting out a Retry-After.
func (s *state) held() bool { return time.Now().Before(s.HeldUntil) }

func (s *state) slow() bool { return s.failing() || s.LastDuration > slowAnswer }

func (s *state) window() int { return max(s.Window, firstWindow) }

func (s *state) grow(limit int) { s.Window = min(s.window()+1, limit) }

// adopt brings the state in line with a subscription that was just read. It reports whether it cleared
// the receiver's record, which it does if the subscription was enabled again or has a new URL.
func (s *state) adopt(route subscriptions.Route, newHolder bool) (clean bool) {
	if clean = s.Judged != route.JudgedSince.UnixMicro(); clean {
		*s = state{StartedAt: s.StartedAt, ExhaustedAlertAt: s.ExhaustedAlertAt, Judged: route.JudgedSince.UnixMicro()}
	}
	if s.Updated != route.UpdatedAt.UnixMicro() { // the change may be the fix, so probe now
		s.Updated, s.ProbeAt, s.ProbeGap = route.UpdatedAt.UnixMicro(), time.Time{}, 0
	}
	s.HeldUntil = earliest(s.HeldUntil, time.Now().Add(seconds(route.Retry.MaxSeconds)))
	if (clean || newHolder) && route.Health == subscriptions.Failing { // only a success makes it healthy
		s.Failures = max(s.Failures, failuresToTrip)
	}
	return clean
}

// applyResult updates the window, the Retry-After wait and the circuit breaker with an attempt's
// result. It returns a reason if the subscription must be disabled.
func (s *state) applyResult(r attempt.Result, v verdict, wasProbe bool, maxInFlight int) (disable string) {
	now := r.StartedAt.Add(r.Duration)
	s.LastDuration = r.Duration
	if r.Succeeded() {
		s.Failures, s.FailingSince, s.ProbeAt, s.ProbeGap = 0, time.Time{}, time.Time{}, 0
		s.SucceededAt = now
		s.grow(maxInFlight)
		return ""
	}

	s.Failures++
	if s.FailingSince.IsZero() {
		s.FailingSince = now
	}
	if r.Status == 0 {
		s.Window /= 2
	}
	if v.hold > 0 {
		s.HeldUntil = latest(s.HeldUntil, now.Add(v.hold))
	}
	if s.failing() && (wasProbe || s.ProbeGap == 0) {
		s.ProbeGap = min(max(2*s.ProbeGap, firstProbeGap), lastProbeGap)
		s.ProbeAt, s.Window = now.Add(s.ProbeGap), 0
	}
	switch {
	case v.gone:
		return "The receiver answered 410 Gone."
	case now.Sub(s.FailingSince) >= disableAfter:
		return fmt.Sprintf("Every attempt has failed for five days, since %s.", clock.Wall(s.FailingSince).UTC().Format(time.RFC3339))
	}
	return ""
}

// verdict is what an attempt's result means for its delivery and its subscription.
type verdict struct {
	status string
	wait   time.Duration // until the next attempt, from this one's end
	hold   time.Duration // how long Retry-After pauses the whole subscription
	gone   bool
}

// judge decides on a delivery after its try-th attempt.
func judge(r attempt.Result, try int, policy subscriptions.Retry) verdict {
	if r.Succeeded() {
		return verdict{status: Succeeded}
	}
	v := verdict{status: Failed, gone: r.Status == http.StatusGone}
	asked, _ := retry.After(r.RetryAfter, clock.Wall(r.StartedAt.Add(r.Duration)))
	asked = min(asked, seconds(policy.MaxSeconds))
	if r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable {
		v.hold = asked
	}
	if try < policy.MaxAttempts && !v.gone {
		v.status = Pending
		v.wait = max(asked, retry.Delay(seconds(policy.InitialSeconds), seconds(policy.MaxSeconds), try))
	}
	return v
}
