package delivery

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

func attemptsOf(d Detail) string {
	var parts []string
	for _, a := range d.Attempts {
		parts = append(parts, fmt.Sprintf("%d:%d", a.Number, *a.ResponseStatus))
	}
	return d.Status + " " + strings.Join(parts, " ")
}

func TestFailuresAreRetriedWithTheSameBodyAtGrowingIntervals(t *testing.T) {
	r := newRig(t)
	receiver, _ := r.receiver(testkit.Statuses(500, 500, 204), `"retry":{"initial_seconds":1}`)
	d := r.awaitAttempts(r.publish("a", `{"z":1, "a":1.10}`), 3)

	equal(t, "log", attemptsOf(d), "succeeded 1:500 2:500 3:204")
	got := receiver.Requests()
	for i, request := range got {
		equal(t, "body", string(request.Body), d.Payload)
		equal(t, "headers", request.EventID()+request.Header.Get("X-Ariftly-Attempt"), fmt.Sprint(d.EventID, i+1))
	}
	if first, second := got[1].At.Sub(got[0].At), got[2].At.Sub(got[1].At); first < 800*time.Millisecond || second < 2400*time.Millisecond {
		t.Errorf("waited %v and %v, less than the backoff", first, second)
	}
	if d.Attempts[0].Error == nil || d.Attempts[2].Error != nil || d.NextAttemptAt != nil {
		t.Errorf("errors or next attempt are wrong: %+v", d)
	}
}

func TestARetryDueAfterTheLaneWasReleasedIsSent(t *testing.T) {
	r := newRig(t)
	r.receiver(testkit.Statuses(500, 204), `"retry":{"initial_seconds":3600}`)
	id := r.publish("a", `1`)
	r.awaitAttempts(id, 1)
	r.awaitRest()
	equal(t, "lanes that wake when the retry is due", r.count(`SELECT count(*) FROM sealpost.lanes, sealpost.queue
		WHERE wake_at BETWEEN next_attempt_at - interval '1 second' AND next_attempt_at + interval '30 seconds'`), 1)

	r.exec(`UPDATE sealpost.queue SET next_attempt_at = now(); UPDATE sealpost.lanes SET wake_at = now()`)
	equal(t, "log", attemptsOf(r.awaitAttempts(id, 2)), "succeeded 1:500 2:204")
}

func TestAttemptsRunOutWithOneAlertAMinute(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(testkit.Statuses(403), `"retry":{"max_attempts":3,"initial_seconds":1,"max_seconds":1}`)
	r.tenant(tenancy.Operator).receiver(testkit.Statuses(403), `"retry":{"max_attempts":1}`)
	r.publishMany(2)
	failed := r.await(sub, Failed, 2)
	r.awaitRest()
	equal(t, "requests", receiver.Count(), 6)
	equal(t, "log", attemptsOf(must(r.Delivery(r.ctx, r.space, failed[0].ID))), "failed 1:403 2:403 3:403")
	equal(t, "alerts", r.alerts(), "delivery.exhausted")

	equal(t, "status after a retry", must(r.Retry(r.ctx, r.space, failed[0].ID)).Status, Pending)
	equal(t, "log", attemptsOf(r.awaitAttempts(failed[0].EventID, 6)), "failed 1:403 2:403 3:403 4:403 5:403 6:403")
}

func TestAManualRetryReplacesTheWaitingOne(t *testing.T) {
	r := newRig(t)
	receiver, _ := r.receiver(testkit.Statuses(500, 500, 204), `"retry":{"initial_seconds":3600}`)
	id := r.publish("a", `1`)
	for n := 1; n <= 2; n++ {
		must(r.Retry(r.ctx, r.space, r.awaitAttempts(id, n).ID))
	}
	equal(t, "log", attemptsOf(r.awaitAttempts(id, 3)), "succeeded 1:500 2:500 3:204")
	r.awaitRest()
	equal(t, "requests", receiver.Count(), 3)
	equal(t, "lanes with a timer", r.rows(`lanes WHERE wake_at IS NOT NULL`), 0)
}

func TestAManualRetryDuringAnAttemptFollowsIt(t *testing.T) {
	r := newRig(t)
	release := make(chan struct{})
	receiver, _ := r.receiver(func(w http.ResponseWriter, _ *http.Request) {
		<-release
		w.WriteHeader(500)
	}, `"retry":{"initial_seconds":3600}`)
	id := r.publish("a", `1`)
	must(r.Retry(r.ctx, r.space, receiver.Wait(t, 1)[0].Header.Get("X-Ariftly-Delivery")))
	close(release)
	equal(t, "log", attemptsOf(r.awaitAttempts(id, 2)), "pending 1:500 2:500")
	equal(t, "requests at once", receiver.Peak(), 1)
}

func TestRetryAfterOn429HoldsTheWholeSubscription(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "999999")
		w.WriteHeader(http.StatusTooManyRequests)
	}, `"retry":{"initial_seconds":1,"max_seconds":3}`)
	r.awaitAttempts(r.publish("a", `1`), 1)
	receiver.Answer(nil)
	r.publish("a", `2`)
	r.await(sub, Succeeded, 2)
	if got := receiver.Requests(); got[1].At.Sub(got[0].At) < 3*time.Second {
		t.Errorf("the next request came after %v", got[1].At.Sub(got[0].At))
	}
}

func TestOnlyAManualRetryPassesAHoldAndItsSuccessEndsIt(t *testing.T) {
	t.Parallel()
	for _, fields := range []string{`"format":"raw"`, `"format":"raw","ordered":true`} {
		t.Run(fields, func(t *testing.T) {
			r := newRig(t)
			receiver, sub := r.receiver(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", "3600")
				w.WriteHeader(http.StatusServiceUnavailable)
			}, fields)
			first := r.publish("a", `1`)
			held := r.awaitAttempts(first, 1)
			r.publish("a", `2`)
			r.publish("a", `2`)
			r.change(sub, `"description":"a change lets nothing through"`)
			must(r.Retry(r.ctx, r.space, held.ID))
			r.awaitAttempts(first, 2)
			r.awaitRest()
			equal(t, "sent during the hold", bodies(receiver.Requests()), "1 1")

			receiver.Answer(nil)
			must(r.Retry(r.ctx, r.space, held.ID))
			r.await(sub, Succeeded, 3)
			equal(t, "sent in all", bodies(receiver.Requests()), "1 1 1 2 2")
		})
	}
}

func TestALowerCapShortensAHold(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	}, "")
	r.awaitAttempts(r.publish("a", `1`), 1)
	receiver.Answer(nil)
	r.publish("a", `2`)
	r.change(sub, `"retry":{"initial_seconds":1,"max_seconds":1}`)
	r.await(sub, Succeeded, 1)
}

func TestGoneFailsTheDeliveryAndDisablesTheSubscription(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(testkit.Statuses(http.StatusGone), `"max_in_flight":1`)
	r.publishMany(3)
	now := r.awaitSubscription(sub, subscriptions.Disabled, subscriptions.Healthy)
	if !strings.Contains(*now.DisabledReason, "410") || now.DisabledAt == nil {
		t.Errorf("reason %q, time %v", *now.DisabledReason, now.DisabledAt)
	}
	failed := r.await(sub, Failed, 1)
	r.publish("a", `3`)
	r.await(sub, Skipped, 3)
	equal(t, "requests", receiver.Count(), 1)
	equal(t, "alerts", r.alerts(), "webhook.disabled")

	_, err := r.Retry(r.ctx, r.space, failed[0].ID)
	r.refused(err, fault.Conflict, "")
	receiver.Answer(nil)
	r.change(sub, `"status":"active"`)
	must(r.Replay(r.ctx, r.space, sub.ID, Replay{Since: time.Unix(0, 0)}))
	r.await(sub, Succeeded, 4)
}

func TestADeadReceiverGetsProbesAndThenEverything(t *testing.T) {
	r := newRig(t)
	const events = 2000
	receiver, sub := r.receiver(testkit.Statuses(500), `"format":"raw","retry":{"initial_seconds":1,"max_seconds":1}`)
	r.publishMany(events)
	r.awaitSubscription(sub, subscriptions.Active, subscriptions.Failing)

	var probes []testkit.Request
	testkit.Eventually(t, "two probes", func() bool {
		probes = receiver.Requests()
		probes = probes[len(probes)-2:]
		return string(probes[1].Body) == fmt.Sprint(events-2)
	})
	equal(t, "the probes, newest first", bodies(probes), fmt.Sprint(events-1, events-2))
	if gap := probes[1].At.Sub(probes[0].At); gap < 2*time.Second {
		t.Errorf("the second probe came after %v", gap)
	}
	if n := receiver.Count(); n > 30 {
		t.Errorf("a dead receiver got %d requests", n)
	}

	receiver.Answer(nil)
	r.await(sub, Succeeded, events)
	r.awaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
	equal(t, "alerts", r.alerts(), "webhook.failing webhook.recovered")
}

// trip makes a subscription failing, and stops the node with the lane's next probe far off.
func trip(r *rig, fields string) (*testkit.Receiver, subscriptions.Subscription) {
	receiver, sub := r.receiver(testkit.Statuses(404), `"retry":{"initial_seconds":3600},`+fields)
	r.publishMany(30)
	r.awaitSubscription(sub, subscriptions.Active, subscriptions.Failing)
	r.stop()
	r.exec(`UPDATE sealpost.lanes SET state = state || jsonb_build_object('probe_at', now() + interval '1 hour')`)
	return receiver, sub
}

func TestAManualRetryDoesNotWaitForTheNextProbe(t *testing.T) {
	r := newRig(t)
	receiver, sub := trip(r, `"format":"raw"`)
	receiver.Answer(nil)
	before := receiver.Count()
	r = r.peer()
	pending := r.log(Filter{})
	must(r.Retry(r.ctx, r.space, pending[len(pending)-1].ID))
	equal(t, "the next request", string(receiver.Wait(t, before+1)[before].Body), "0")
	r.awaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
}

func TestAFailureAfterFiveDaysOfFailuresDisablesOnce(t *testing.T) {
	r := newRig(t)
	_, sub := trip(r, `"max_in_flight":8`)
	r.exec(`UPDATE sealpost.lanes SET state = state - 'probe_at' || jsonb_build_object('failing_since', now() - interval '120 hours')`)
	r = r.peer()
	now := r.awaitSubscription(sub, subscriptions.Disabled, subscriptions.Failing)
	if !strings.Contains(*now.DisabledReason, "five days") {
		t.Errorf("reason %q", *now.DisabledReason)
	}
	r.await(sub, Skipped, 30)
	equal(t, "alerts", r.alerts(), "webhook.failing webhook.disabled")
}

func TestANewURLIsProbedAtOnceAndStartsTheFiveDaysAnew(t *testing.T) {
	r := newRig(t)
	_, sub := trip(r, `"max_in_flight":8`)
	r.exec(`UPDATE sealpost.lanes SET state = state || jsonb_build_object('failing_since', now() - interval '120 hours')`)
	r = r.peer()
	r.change(sub, `"url":"`+testkit.NewReceiver(t, testkit.Statuses(500, 204)).URL+`"`)
	r.awaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
}

func TestPingsAreLoggedAndCountTowardNothing(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["X-Twice"] = []string{"a", "b"}
		w.WriteHeader(http.StatusGone)
		_, _ = io.WriteString(w, "no\x00\xff")
	}, `"status":"paused"`)
	var d Detail
	for range 21 {
		d = must(r.Ping(r.ctx, r.space, sub.ID))
	}
	equal(t, "log", d.Event+" "+attemptsOf(d), "webhook.test failed 1:410")
	equal(t, "response", d.Attempts[0].ResponseHeaders["X-Twice"]+" "+d.Attempts[0].ResponseBody, "a, b no\x00\uFFFD")
	equal(t, "payload", d.Payload, string(receiver.Requests()[20].Body))

	r.change(sub, `"status":"active"`)
	must(r.Replay(r.ctx, r.space, sub.ID, Replay{Since: time.Unix(0, 0)}))
	must(r.Retry(r.ctx, r.space, d.ID))
	r.awaitAttempts(d.EventID, 2)
	r.awaitRest()
	equal(t, "requests", receiver.Count(), 22)
	r.awaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
	equal(t, "alerts", r.alerts(), "")
}

func TestReplayTakesTheChosenStatusesAndTimesAtAnySize(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(nil, `"status":"disabled"`)
	r.publish("early", `0`)
	since := nextMillisecond(t)
	r.publishMany(2*replayBatch + 1)
	until := nextMillisecond(t)
	r.publish("late", `0`)
	r.change(sub, `"status":"active"`)

	for field, bad := range map[string]Replay{
		"since": {}, "until": {Since: until, Until: since}, "statuses": {Since: since, Statuses: []string{"pending"}},
	} {
		_, err := r.Replay(r.ctx, r.space, sub.ID, bad)
		r.refused(err, fault.InvalidRequest, field)
	}
	must(r.Replay(r.ctx, r.space, sub.ID, Replay{Since: since, Statuses: []string{"FAILED"}}))
	must(r.Replay(r.ctx, r.space, sub.ID, Replay{Since: since, Until: until}))
	r.await(sub, Succeeded, 2*replayBatch+1)
	r.awaitRest()
	equal(t, "requests", receiver.Count(), 2*replayBatch+1)
	r.await(sub, Skipped, 2)
}

// nextMillisecond returns a time after every id made so far, and before every id to come.
func nextMillisecond(t *testing.T) time.Time {
	next := time.Now().Truncate(time.Millisecond).Add(2 * time.Millisecond)
	testkit.Eventually(t, "the clock", func() bool { return time.Now().After(next) })
	return next
}
