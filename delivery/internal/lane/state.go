package lane

import (
	"encoding/json"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
)

// storedState is a lane's state as it is in sealpost.lanes. In memory its times are by this process's
// clock, and here by the database's.
type storedState struct {
	schedule.State
	SavedAt time.Time `json:"saved_at,omitzero"`
}

func timesOf(s *schedule.State) []*time.Time {
	return []*time.Time{&s.StartedAt, &s.HeldUntil, &s.SucceededAt, &s.FailingSince, &s.ProbeAt, &s.ExhaustedAlertAt, &s.BatchCutAt}
}

func encodeState(s schedule.State) []byte {
	for _, t := range timesOf(&s) {
		*t = clock.Wall(*t)
	}
	text, _ := json.Marshal(storedState{s, clock.Now()}) // numbers and times always marshal
	return text
}

// decodeState reads a stored state. If it was saved under a clock that ran ahead, its times are moved
// back by as much. Otherwise the lane would wait until this clock caught up.
func decodeState(text []byte) (schedule.State, error) {
	var stored storedState
	if err := json.Unmarshal(text, &stored); err != nil {
		return schedule.State{}, err
	}
	s := stored.State
	ahead := max(stored.SavedAt.Sub(clock.Now()), 0)
	for _, t := range timesOf(&s) {
		if !t.IsZero() {
			*t = clock.Local(*t).Add(-ahead)
		}
	}
	// Nodes of data format 1 write no saved_at, so each of these times is also capped at the latest
	// that it can rightly be.
	now := time.Now()
	s.StartedAt, s.ProbeAt = earliest(s.StartedAt, now), earliest(s.ProbeAt, now.Add(s.ProbeGap))
	s.ExhaustedAlertAt = earliest(s.ExhaustedAlertAt, now)
	return s, nil
}

func earliest(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
