package delivery_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/delivery/internal/manual"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/subscriptions"
)

func attemptsOf(d delivery.Detail) string {
	var parts []string
	for _, a := range d.Attempts {
		parts = append(parts, fmt.Sprintf("%d:%d", a.Number, *a.ResponseStatus))
	}
	return d.Status + " " + strings.Join(parts, " ")
}

func TestFailuresAreRetriedWithTheSameBodyAtGrowingIntervals(t *testing.T) {
	r := rig.New(t)
	receiver, _ := r.Receiver(testkit.Statuses(500, 500, 204), `"retry":{"initial_seconds":1}`)
	d := r.AwaitAttempts(r.PublishJSON("a", `{"z":1, "a":1.10}`), 3)

	testkit.Equal(t, "log", attemptsOf(d), "succeeded 1:500 2:500 3:204")
	got := receiver.Requests()
	for i, request := range got {
		testkit.Equal(t, "body", string(request.Body), d.Payload)
		testkit.Equal(t, "headers", request.EventID()+request.Header.Get("X-Ariftly-Attempt"), fmt.Sprint(d.EventID, i+1))
	}
	if first, second := got[1].At.Sub(got[0].At), got[2].At.Sub(got[1].At); first < 800*time.Millisecond || second < 2400*time.Millisecond {
		t.Errorf("waited %v and %v, less than the backoff", first, second)
	}
	if d.Attempts[0].Error == nil || d.Attempts[2].Error != nil || d.NextAttemptAt != nil {
		t.Errorf("errors or next attempt are wrong: %+v", d)
	}
}

func TestARetryDueAfterTheLaneWasReleasedIsSent(t *testing.T) {
	r := rig.New(t)
	r.Receiver(testkit.Statuses(500, 204), `"retry":{"initial_seconds":3600}`)
	id := r.PublishJSON("a", `1`)
	r.AwaitAttempts(id, 1)
	r.AwaitRest()
	testkit.Equal(t, "lanes that wake when the retry is due", r.Count(`SELECT count(*) FROM sealpost.lanes, sealpost.queue
		WHERE wake_at BETWEEN next_attempt_at - interval '1 second' AND next_attempt_at + interval '30 seconds'`), 1)

	r.Exec(`UPDATE sealpost.queue SET next_attempt_at = now(); UPDATE sealpost.lanes SET wake_at = now()`)
	testkit.Equal(t, "log", attemptsOf(r.AwaitAttempts(id, 2)), "succeeded 1:500 2:204")
}

func TestAttemptsRunOutWithOneAlertAMinute(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(testkit.Statuses(403), `"retry":{"max_attempts":3,"initial_seconds":1,"max_seconds":1}`)
	r.Tenant(tenancy.Operator).Receiver(testkit.Statuses(403), `"retry":{"max_attempts":1}`)
	r.PublishMany(2)
	failed := r.Await(sub, delivery.Failed, 2)
	r.AwaitRest()
	testkit.Equal(t, "requests", receiver.Count(), 6)
	testkit.Equal(t, "log", attemptsOf(testkit.Must(r.Delivery(r.Ctx, r.Space, failed[0].ID))), "failed 1:403 2:403 3:403")
	testkit.Equal(t, "alerts", r.AwaitAlerts(), "delivery.exhausted")

	testkit.Equal(t, "status after a retry", testkit.Must(r.Retry(r.Ctx, r.Space, failed[0].ID)).Status, delivery.Pending)
	testkit.Equal(t, "log", attemptsOf(r.AwaitAttempts(failed[0].EventID, 6)), "failed 1:403 2:403 3:403 4:403 5:403 6:403")
}

func TestAManualRetryReplacesTheWaitingOne(t *testing.T) {
	r := rig.New(t)
	receiver, _ := r.Receiver(testkit.Statuses(500, 500, 204), `"retry":{"initial_seconds":3600}`)
	id := r.PublishJSON("a", `1`)
	for n := 1; n <= 2; n++ {
		testkit.Must(r.Retry(r.Ctx, r.Space, r.AwaitAttempts(id, n).ID))
	}
	testkit.Equal(t, "log", attemptsOf(r.AwaitAttempts(id, 3)), "succeeded 1:500 2:500 3:204")
	r.AwaitRest()
	testkit.Equal(t, "requests", receiver.Count(), 3)
	testkit.Equal(t, "lanes with a timer", r.Rows(`lanes WHERE wake_at IS NOT NULL`), 0)
}

func TestAManualRetryDuringAnAttemptFollowsIt(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	receiver, _ := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		<-release
		w.WriteHeader(500)
	}, `"retry":{"initial_seconds":3600}`)
	id := r.PublishJSON("a", `1`)
	testkit.Must(r.Retry(r.Ctx, r.Space, receiver.Wait(t, 1)[0].Header.Get("X-Ariftly-Delivery")))
	close(release)
	testkit.Equal(t, "log", attemptsOf(r.AwaitAttempts(id, 2)), "pending 1:500 2:500")
	testkit.Equal(t, "requests at once", receiver.Peak(), 1)
}

func TestRetryAfterOn429HoldsTheWholeSubscription(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "999999")
		w.WriteHeader(http.StatusTooManyRequests)
	}, `"retry":{"initial_seconds":1,"max_seconds":3}`)
	r.AwaitAttempts(r.PublishJSON("a", `1`), 1)
	receiver.Answer(nil)
	r.PublishJSON("a", `2`)
	r.Await(sub, delivery.Succeeded, 2)
	if got := receiver.Requests(); got[1].At.Sub(got[0].At) < 3*time.Second {
		t.Errorf("the next request came after %v", got[1].At.Sub(got[0].At))
	}
}

func TestOnlyAManualRetryPassesAHoldAndItsSuccessEndsIt(t *testing.T) {
	t.Parallel()
	for _, fields := range []string{`"format":"raw"`, `"format":"raw","ordered":true`} {
		t.Run(fields, func(t *testing.T) {
			r := rig.New(t)
			receiver, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", "3600")
				w.WriteHeader(http.StatusServiceUnavailable)
			}, fields)
			first := r.PublishJSON("a", `1`)
			held := r.AwaitAttempts(first, 1)
			r.PublishJSON("a", `2`)
			r.PublishJSON("a", `2`)
			r.Change(sub, `"description":"a change lets nothing through"`)
			testkit.Must(r.Retry(r.Ctx, r.Space, held.ID))
			r.AwaitAttempts(first, 2)
			r.AwaitRest()
			testkit.Equal(t, "sent during the hold", rig.Bodies(receiver.Requests()), "1 1")

			receiver.Answer(nil)
			testkit.Must(r.Retry(r.Ctx, r.Space, held.ID))
			r.Await(sub, delivery.Succeeded, 3)
			testkit.Equal(t, "sent in all", rig.Bodies(receiver.Requests()), "1 1 1 2 2")
		})
	}
}

func TestALowerCapShortensAHold(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	}, "")
	r.AwaitAttempts(r.PublishJSON("a", `1`), 1)
	receiver.Answer(nil)
	r.PublishJSON("a", `2`)
	r.Change(sub, `"retry":{"initial_seconds":1,"max_seconds":1}`)
	r.Await(sub, delivery.Succeeded, 1)
}

func TestGoneFailsTheDeliveryAndDisablesTheSubscription(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(testkit.Statuses(http.StatusGone), `"max_in_flight":1`)
	r.PublishMany(3)
	now := r.AwaitSubscription(sub, subscriptions.Disabled, subscriptions.Healthy)
	if !strings.Contains(*now.DisabledReason, "410") || now.DisabledAt == nil {
		t.Errorf("reason %q, time %v", *now.DisabledReason, now.DisabledAt)
	}
	failed := r.Await(sub, delivery.Failed, 1)
	r.PublishJSON("a", `3`)
	r.Await(sub, delivery.Skipped, 3)
	testkit.Equal(t, "requests", receiver.Count(), 1)
	testkit.Equal(t, "alerts", r.Alerts(), "webhook.disabled")

	_, err := r.Retry(r.Ctx, r.Space, failed[0].ID)
	r.Refused(err, fault.Conflict, "")
	receiver.Answer(nil)
	r.Change(sub, `"status":"active"`)
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Unix(0, 0)}))
	r.Await(sub, delivery.Succeeded, 4)
}

func TestADeadReceiverGetsProbesAndThenEverything(t *testing.T) {
	r := rig.New(t)
	const events = 2000
	receiver, sub := r.Receiver(testkit.Statuses(500), `"format":"raw","retry":{"initial_seconds":1,"max_seconds":1}`)
	r.PublishMany(events)
	r.AwaitSubscription(sub, subscriptions.Active, subscriptions.Failing)

	var probes []testkit.Request
	testkit.Eventually(t, "two probes", func() bool {
		probes = receiver.Requests()
		probes = probes[len(probes)-2:]
		return string(probes[1].Body) == fmt.Sprint(events-2)
	})
	testkit.Equal(t, "the probes, newest first", rig.Bodies(probes), fmt.Sprint(events-1, events-2))
	if gap := probes[1].At.Sub(probes[0].At); gap < 2*time.Second {
		t.Errorf("the second probe came after %v", gap)
	}
	if n := receiver.Count(); n > 30 {
		t.Errorf("a dead receiver got %d requests", n)
	}

	receiver.Answer(nil)
	r.Await(sub, delivery.Succeeded, events)
	r.AwaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
	testkit.Equal(t, "alerts", r.Alerts(), "webhook.failing webhook.recovered")
}

// trip makes a subscription failing, and stops the node with the lane's next probe far off.
func trip(r *rig.Rig, fields string) (*testkit.Receiver, subscriptions.Subscription) {
	receiver, sub := r.Receiver(testkit.Statuses(404), `"retry":{"initial_seconds":3600},`+fields)
	r.PublishMany(30)
	r.AwaitSubscription(sub, subscriptions.Active, subscriptions.Failing)
	r.StopNode()
	r.Exec(`UPDATE sealpost.lanes SET state = state || jsonb_build_object('probe_at', now() + interval '1 hour')`)
	return receiver, sub
}

func TestAManualRetryDoesNotWaitForTheNextProbe(t *testing.T) {
	r := rig.New(t)
	receiver, sub := trip(r, `"format":"raw"`)
	receiver.Answer(nil)
	before := receiver.Count()
	r = r.Peer()
	pending := r.Log(delivery.Filter{})
	testkit.Must(r.Retry(r.Ctx, r.Space, pending[len(pending)-1].ID))
	testkit.Equal(t, "the next request", string(receiver.Wait(t, before+1)[before].Body), "0")
	r.AwaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
}

func TestAFailureAfterFiveDaysOfFailuresDisablesOnce(t *testing.T) {
	r := rig.New(t)
	_, sub := trip(r, `"max_in_flight":8`)
	r.Exec(`UPDATE sealpost.lanes SET state = state - 'probe_at' || jsonb_build_object('failing_since', now() - interval '120 hours')`)
	r = r.Peer()
	now := r.AwaitSubscription(sub, subscriptions.Disabled, subscriptions.Failing)
	if !strings.Contains(*now.DisabledReason, "five days") {
		t.Errorf("reason %q", *now.DisabledReason)
	}
	r.Await(sub, delivery.Skipped, 30)
	testkit.Equal(t, "alerts", r.Alerts(), "webhook.failing webhook.disabled")
}

func TestANewURLIsProbedAtOnceAndStartsTheFiveDaysAnew(t *testing.T) {
	r := rig.New(t)
	_, sub := trip(r, `"max_in_flight":8`)
	r.Exec(`UPDATE sealpost.lanes SET state = state || jsonb_build_object('failing_since', now() - interval '120 hours')`)
	r = r.Peer()
	r.Change(sub, `"url":"`+testkit.NewReceiver(t, testkit.Statuses(500, 204)).URL+`"`)
	r.AwaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
}

func TestPingsAreLoggedAndCountTowardNothing(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["X-Twice"] = []string{"a", "b"}
		w.WriteHeader(http.StatusGone)
		_, _ = io.WriteString(w, "no\x00\xff")
	}, `"status":"paused"`)
	var d delivery.Detail
	for range 21 {
		d = testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID))
	}
	testkit.Equal(t, "log", d.Event+" "+attemptsOf(d), "webhook.test failed 1:410")
	testkit.Equal(t, "response", d.Attempts[0].ResponseHeaders["X-Twice"]+" "+d.Attempts[0].ResponseBody, "a, b no\x00\uFFFD")
	testkit.Equal(t, "payload", d.Payload, string(receiver.Requests()[20].Body))

	r.Change(sub, `"status":"active"`)
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Unix(0, 0)}))
	testkit.Must(r.Retry(r.Ctx, r.Space, d.ID))
	r.AwaitAttempts(d.EventID, 2)
	r.AwaitRest()
	testkit.Equal(t, "requests", receiver.Count(), 22)
	r.AwaitSubscription(sub, subscriptions.Active, subscriptions.Healthy)
	testkit.Equal(t, "alerts", r.Alerts(), "")
}

func TestReplayTakesTheChosenStatusesAndTimesAtAnySize(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"status":"disabled"`)
	r.PublishJSON("early", `0`)
	since := rig.NextMillisecond(t)
	r.PublishMany(2*manual.ReplayBatch + 1)
	until := rig.NextMillisecond(t)
	r.PublishJSON("late", `0`)
	r.Change(sub, `"status":"active"`)

	for field, bad := range map[string]delivery.Replay{
		"since": {}, "until": {Since: until, Until: since}, "statuses": {Since: since, Statuses: []string{"retrying"}},
	} {
		_, err := r.Replay(r.Ctx, r.Space, sub.ID, bad)
		r.Refused(err, fault.InvalidRequest, field)
	}
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: since, Statuses: []string{"FAILED"}}))
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: since, Until: until}))
	r.Await(sub, delivery.Succeeded, 2*manual.ReplayBatch+1)
	r.AwaitRest()
	testkit.Equal(t, "requests", receiver.Count(), 2*manual.ReplayBatch+1)
	r.Await(sub, delivery.Skipped, 2)
}
