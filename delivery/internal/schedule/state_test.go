package schedule

import (
	"fmt"
	"testing"
	"time"
)

var failure, success = Outcome{Status: Pending, Answered: true}, Outcome{Status: Succeeded, Answered: true}

func TestTheBreakerTripsAtTwentyAndProbesUpToAMinuteApart(t *testing.T) {
	var s State
	for range 19 {
		s.apply(dawn, failure, false, 32)
	}
	if s.Failing() {
		t.Fatal("failing after 19")
	}
	var gaps []time.Duration
	for _, wasProbe := range []bool{false, false, true, true, true, true, true, true, true} {
		s.apply(dawn, failure, wasProbe, 32)
		gaps = append(gaps, s.ProbeAt.Sub(dawn))
	}
	if got := fmt.Sprint(gaps); got != "[1s 1s 2s 4s 8s 16s 32s 1m0s 1m0s]" {
		t.Errorf("gaps: %s", got)
	}
	if s.apply(dawn, success, true, 32); s.Failing() || !s.ProbeAt.IsZero() {
		t.Errorf("after a success: %+v", s)
	}
}

func TestOnlyAnUnbrokenRunOfFiveDaysDisables(t *testing.T) {
	var s State
	for _, step := range []struct {
		outcome  Outcome
		hour     int
		disables bool
	}{{failure, 0, false}, {failure, 119, false}, {success, 119, false}, {failure, 121, false}, {failure, 240, false}, {failure, 241, true}} {
		cause := s.apply(dawn.Add(time.Duration(step.hour)*time.Hour), step.outcome, false, 32)
		if (cause != nil) != step.disables {
			t.Errorf("%+v gave the cause %+v", step, cause)
		}
	}
}
