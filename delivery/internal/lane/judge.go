package lane

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/retry"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/subscriptions"
)

// judge gives each entry its status after an attempt that was not interrupted.
func (w *work) judge() schedule.Outcome {
	sent, failed := 0, false
	for i := range w.entries {
		if w.entries[i].status == "" {
			sent++
		}
		failed = failed || w.entries[i].status == Failed
	}
	o := schedule.Outcome{Status: Skipped, Unsent: true}
	if sent > 0 {
		o, w.wait = judge(w.result, w.entries[0].tries+1, w.target.Retry, chat.Services[w.target.Format], sent > 1)
	}
	if o.SomeFailed = failed; w.Members != nil {
		o.Left = len(w.Members) - len(w.entries)
	}
	switch {
	case w.Test && o.Status == Pending:
		o.Status = Failed
	case sent > 1 && w.result.Status == http.StatusRequestEntityTooLarge:
		// The batch is ours, so neither its members nor the receiver are to blame for its size.
		o.TooLarge, w.wait = true, 0
	}
	for i := range w.entries {
		w.entries[i].status = cmp.Or(w.entries[i].status, o.Status)
	}
	return o
}

// judge decides on a delivery after its try-th attempt. If it stays pending, wait is the time from the
// end of this attempt to the next. Service is nil unless the receiver is a chat service. A delivery that has
// shared its request does not fail for good, since another of the batch may have been the cause.
func judge(r attempt.Result, try int, policy subscriptions.Retry, service *chat.Service, shared bool) (o schedule.Outcome, wait time.Duration) {
	o = schedule.Outcome{Status: Succeeded, Duration: r.Duration, Answered: r.Status != 0}
	if r.Succeeded() && service == nil {
		return o, 0
	}
	asked, _ := retry.After(r.RetryAfter, clock.Wall(r.StartedAt.Add(r.Duration)))
	asked = min(asked, seconds(policy.MaxSeconds))
	if r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable {
		o.Hold = asked
	}
	gone, final := r.Status == http.StatusGone, try >= policy.MaxAttempts && !shared
	if service != nil {
		gone, final = gone || slices.Contains(service.Gone, r.Status), final || slices.Contains(service.Final, r.Status)
		o.Hold = cmp.Or(o.Hold, min(service.Pause(r.Status, r.Headers), seconds(policy.MaxSeconds)))
	}
	switch {
	case r.Succeeded():
	case gone:
		o.Status, o.Gone = Failed, r.Status
	case final:
		o.Status = Failed
	default:
		o.Status, wait = Pending, max(asked, retry.Delay(seconds(policy.InitialSeconds), seconds(policy.MaxSeconds), try))
	}
	return o, wait
}
