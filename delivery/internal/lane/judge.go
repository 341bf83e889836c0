package lane

import (
	"net/http"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/retry"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/subscriptions"
)

// judge decides on a delivery after its try-th attempt. If it stays pending, wait is the time from the
// end of this attempt to the next.
func judge(r attempt.Result, try int, policy subscriptions.Retry) (o schedule.Outcome, wait time.Duration) {
	o = schedule.Outcome{Status: Succeeded, Duration: r.Duration, Answered: r.Status != 0, Gone: r.Status == http.StatusGone}
	if r.Succeeded() {
		return o, 0
	}
	asked, _ := retry.After(r.RetryAfter, clock.Wall(r.StartedAt.Add(r.Duration)))
	asked = min(asked, seconds(policy.MaxSeconds))
	if r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable {
		o.Hold = asked
	}
	if o.Status = Failed; try < policy.MaxAttempts && !o.Gone {
		o.Status = Pending
		wait = max(asked, retry.Delay(seconds(policy.InitialSeconds), seconds(policy.MaxSeconds), try))
	}
	return o, wait
}
