package lane

import (
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/subscriptions"
)

var noon = time.Date(2026, 3, 25, 12, 0, 0, 0, time.UTC)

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
		o, wait := judge(attempt.Result{Status: c.status, StartedAt: noon, RetryAfter: c.retryAfter}, c.try, policy, nil, false)
		if o.Status != c.want || wait < seconds(c.least) || wait > seconds(c.most) || o.Hold != seconds(c.hold) {
			t.Errorf("%+v gave %+v and a wait of %v", c, o, wait)
		}
	}
}
