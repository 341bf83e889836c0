package lane

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/subscriptions"
)

var noon = time.Date(2026, 3, 25, 12, 0, 0, 0, time.UTC)

func answer(status int, at time.Time) attempt.Result {
	r := attempt.Result{Status: status, StartedAt: at}
	if status >= 300 {
		r.ErrorCode = "http_status"
	}
	return r
}

func TestRetryAfterLengthensTheWaitUpToTheCap(t *testing.T) {
	policy := subscriptions.Retry{MaxAttempts: 3, InitialSeconds: 10, MaxSeconds: 100}
	for _, c := range []struct {
		status, try       int
		retryAfter, want  string
		least, most, hold int
	}{
		{500, 1, "", Pending, 8, 12, 0},
		{500, 2, "1", Pending, 24, 36, 0},
		{500, 1, "60", Pending, 60, 60, 0},
		{503, 1, "Wed, 25 Mar 2026 12:01:00 GMT", Pending, 60, 60, 60},
		{429, 1, "99999999999999999999", Pending, 100, 100, 100},
		{429, 1, "soon", Pending, 8, 12, 0},
		{429, 1, "-5", Pending, 8, 12, 0},
		{429, 3, "60", Failed, 0, 0, 60},
		{410, 1, "60", Failed, 0, 0, 0},
		{299, 3, "60", Succeeded, 0, 0, 0},
	} {
		r := answer(c.status, noon)
		r.RetryAfter = c.retryAfter
		v := judge(r, c.try, policy)
		if v.status != c.want || v.wait < seconds(c.least) || v.wait > seconds(c.most) || v.hold != seconds(c.hold) {
			t.Errorf("%+v gave %+v", c, v)
		}
	}
}

func TestTheBreakerTripsAtTwentyAndProbesUpToAMinuteApart(t *testing.T) {
	var s state
	for range 19 {
		s.applyResult(answer(500, noon), verdict{}, false, 32)
	}
	if s.failing() {
		t.Fatal("failing after 19")
	}
	var gaps []time.Duration
	for _, wasProbe := range []bool{false, false, true, true, true, true, true, true, true} {
		s.applyResult(answer(500, noon), verdict{}, wasProbe, 32)
		gaps = append(gaps, s.ProbeAt.Sub(noon))
	}
	if got := fmt.Sprint(gaps); got != "[1s 1s 2s 4s 8s 16s 32s 1m0s 1m0s]" {
		t.Errorf("gaps: %s", got)
	}
	if s.applyResult(answer(204, noon), verdict{}, true, 32); s.failing() || !s.ProbeAt.IsZero() {
		t.Errorf("after a success: %+v", s)
	}
}

func TestOnlyAnUnbrokenRunOfFiveDaysDisables(t *testing.T) {
	var s state
	for _, step := range []struct {
		status, hour int
		disables     bool
	}{{500, 0, false}, {500, 119, false}, {200, 119, false}, {500, 121, false}, {500, 240, false}, {500, 241, true}} {
		reason := s.applyResult(answer(step.status, noon.Add(time.Duration(step.hour)*time.Hour)), verdict{}, false, 32)
		if (reason != "") != step.disables {
			t.Errorf("%+v gave the reason %q", step, reason)
		}
	}
}

func TestTheBudgetKeepsSharesForProvenLanesAndOtherTenants(t *testing.T) {
	b := newBudget(16)
	var taken []*socketClaim
	takeAll := func(c socketClaim) (n int) {
		for socket := b.take(c); socket != nil; socket = b.take(c) {
			taken = append(taken, socket)
			n++
		}
		return n
	}
	got := fmt.Sprint(takeAll(socketClaim{"a", false}), takeAll(socketClaim{"b", false}), takeAll(socketClaim{"c", false}),
		takeAll(socketClaim{"a", true}), takeAll(socketClaim{"c", true}))
	if got != "4 4 0 4 4" {
		t.Errorf("sockets taken: %s", got)
	}
	for _, socket := range taken {
		b.give(socket)
	}
	if b.node != (usage{}) || len(b.byTenant) != 0 {
		t.Errorf("left over: %+v %v", b.node, b.byTenant)
	}
}

func TestAStateSavedUnderAClockThatRanAheadHoldsNothingUp(t *testing.T) {
	ahead := func(d time.Duration) string { return time.Now().Add(72*time.Hour + d).Format(time.RFC3339Nano) }
	times := fmt.Sprintf(`"started_at":%q,"probe_at":%q,"probe_gap":%d`, ahead(0), ahead(time.Minute), time.Minute)
	for text, held := range map[string]bool{
		`{` + times + `}`: false,
		fmt.Sprintf(`{%s,"held_until":%q,"saved_at":%q}`, times, ahead(time.Minute), ahead(0)): true,
	} {
		var s state
		if err := json.Unmarshal([]byte(text), &s); err != nil {
			t.Fatal(err)
		}
		if time.Until(s.StartedAt) > 0 || time.Until(s.ProbeAt) > time.Minute || time.Until(s.HeldUntil) > time.Minute || s.held() != held {
			t.Errorf("%s was read as %+v", text, s)
		}
	}
}
