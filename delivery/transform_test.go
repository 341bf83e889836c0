package delivery_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/subscriptions"
	"github.com/sealpost/sealpost/verify"
)

func TestWhatAScriptReturnsIsSignedSentAndLoggedForGood(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(testkit.Statuses(500, 204), `"retry":{"initial_seconds":1},`+rig.Script(
		`w.method = "PUT"; w.url += "/" + w.payload.data.id; w.headers = {"X-Kind": w.eventType, "X-Token": "CANARY", "Content-Type": "text/json"}
		w.payload = {id: w.payload.data.id, at: Math.random()}`))
	event := r.PublishJSON("a.b", `{"id":9007199254740993}`)
	got, logged := receiver.Wait(t, 2)[1], r.AwaitAttempts(event, 2)
	testkit.Equal(t, "the request", fmt.Sprint(got.Method, " ", got.URI, got.Header["X-Kind"], got.Header["Content-Type"], string(got.Body[:23])),
		`PUT /9007199254740993[a.b] [text/json]{"id":9007199254740993,`)
	testkit.Equal(t, "the signed id", testkit.Must(testkit.Must(verify.New(verify.Config{Secrets: []string{sub.Secret}})).Verify(got.Body, got.Header)), event)

	r.Change(sub, `"transform":null`)
	logged = testkit.Must(r.Delivery(r.Ctx, r.Space, logged.ID))
	testkit.Equal(t, "the logged body", logged.Payload, string(got.Body))
	h := logged.Attempts[1].RequestHeaders
	testkit.Equal(t, "the logged headers", strings.Join([]string{h[":method"], h[":path"], h["X-Kind"], h["X-Token"], h["Content-Type"], h["Content-Length"]}, " "),
		fmt.Sprint("PUT /9007199254740993 a.b ******** text/json ", len(got.Body)))
	testkit.Equal(t, "the bodies that are kept", r.Rows(`attempts WHERE request_body IS NOT NULL`), 1)
}

func TestAScriptsFaultFailsOnlyItsDeliveryAndCanBeReplayed(t *testing.T) {
	r := rig.New(t)
	since := time.Now().Add(-time.Minute)
	receiver, sub := r.Receiver(nil, `"format":"raw","ordered":true,`+rig.Script(`if (w.payload < 30) w.payload.a.b`))
	r.PublishMany(31)
	testkit.Equal(t, "what arrived", rig.Bodies(receiver.Wait(t, 1)), "30")
	d := testkit.Must(r.Delivery(r.Ctx, r.Space, r.Await(sub, delivery.Failed, 30)[0].ID))
	if e := d.Attempts[0].Error; len(d.Attempts) != 1 || e.Code != "TRANSFORM_ERROR" || !strings.Contains(e.Message, "line 2: TypeError: cannot read property 'b'") {
		t.Errorf("logged %+v: %+v", d.Attempts, e)
	}
	r.Await(sub, delivery.Succeeded, 1)
	testkit.Equal(t, "the alerts", r.AwaitAlerts(), "delivery.exhausted")
	testkit.Equal(t, "the requests that are counted", r.Count(`SELECT sum(count) FROM (
		SELECT count, metric FROM sealpost.stat_changes UNION ALL SELECT count, metric FROM sealpost.stats WHERE seconds = 300) s WHERE metric LIKE 'attempt%'`), 1)

	r.Change(sub, rig.Script(``))
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: since}))
	r.Await(sub, delivery.Succeeded, 31)
}

func TestACancelledDeliveryIsSkippedAndTakesNoTurnUnderTheRateLimit(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"format":"raw","rate_limit_per_second":0.01,`+rig.Script(`w.cancel = w.payload !== 5`))
	r.PublishMany(6)
	testkit.Equal(t, "what arrived", rig.Bodies(receiver.Wait(t, 1)), "5")
	testkit.Equal(t, "the attempts of a skipped one", r.Await(sub, delivery.Skipped, 5)[0].AttemptCount, 0)
	r.Await(sub, delivery.Succeeded, 1)
	testkit.Equal(t, "the attempts in the log", r.Rows(`attempts`), 1)
}

func TestATestGoesThroughTheScript(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"batch":{}`)
	for script, want := range map[string]string{
		`w.payload = 1`: "succeeded 1 1", `w.cancel = true`: `skipped 0 {"event"`, `throw "no"`: `failed 1 {"event"`,
	} {
		r.Change(sub, rig.Script(script))
		d := testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID))
		testkit.Equal(t, script, fmt.Sprintf("%s %d %.8s", d.Status, len(d.Attempts), d.Payload), want)
	}
	testkit.Equal(t, "what arrived", rig.Bodies(receiver.Requests()), "[1]")
}

func TestCloudEventsAreSentWholeAndInPiecesAndLoggedAsSent(t *testing.T) {
	r := rig.New(t).Tenant("auth0|1")
	receiver, sub := r.Receiver(nil, `"format":"cloudevents","ordered":true`)
	for i, data := range []string{`{"a": 1.10}`, `"` + strings.Repeat("x", 100_000) + `"`} {
		receipt := testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a.b", Account: new("eu"), Data: []byte(data)}))
		got, logged := receiver.Wait(t, i+1)[i], r.AwaitAttempts(receipt.ID, 1)
		testkit.Equal(t, "the body", string(got.Body), fmt.Sprintf(
			`{"specversion":"1.0","id":%q,"source":"/tenants/auth0%%7C1","type":"a.b","time":%q,"subject":"eu","datacontenttype":"application/json","data":%s}`,
			receipt.ID, receipt.CreatedAt.UTC().Format("2006-01-02T15:04:05.000Z"), data))
		h := logged.Attempts[0].RequestHeaders
		testkit.Equal(t, "the type", got.Header.Get("Content-Type"), "application/cloudevents+json")
		testkit.Equal(t, "the log", logged.Payload+h["Content-Type"]+h["Content-Length"], string(got.Body)+got.Header.Get("Content-Type")+got.Header.Get("Content-Length"))
	}
	r.Change(sub, `"format":"raw"`)
	testkit.Equal(t, "the log afterwards", testkit.Must(r.Delivery(r.Ctx, r.Space, r.Log(delivery.Filter{})[0].ID)).Payload[:14], `{"specversion"`)
}

func TestAChatServicesAnswersAreJudgedAsItMeansThem(t *testing.T) {
	r := rig.New(t)
	for _, c := range []struct {
		format           string
		answer           int
		status, disabled string
	}{
		{"slack", 400, delivery.Failed, ""}, {"slack", 500, delivery.Pending, ""}, {"slack", 404, delivery.Failed, "The receiver answered 404 Not Found."},
		{"discord", 401, delivery.Failed, "The receiver answered 401 Unauthorized."}, {"teams", 202, delivery.Succeeded, ""}, {"teams", 400, delivery.Pending, ""},
		{"envelope", 404, delivery.Pending, ""},
	} {
		r := r.Tenant(fmt.Sprint(c.format, c.answer))
		_, sub := r.Receiver(testkit.Statuses(c.answer), `"format":"`+c.format+`"`)
		testkit.Equal(t, fmt.Sprint(c), r.AwaitAttempts(r.PublishJSON("a", `1`), 1).Status, c.status)
		if c.disabled != "" {
			testkit.Equal(t, "the reason", *r.AwaitSubscription(sub, subscriptions.Disabled, subscriptions.Healthy).DisabledReason, c.disabled)
		}
	}
}

func TestAChatLaneWaitsAsItsServiceAsksAndKeepsItsURLToItself(t *testing.T) {
	r := rig.New(t)
	const path = "/api/webhooks/1/CANARY-CANARY-CANARY"
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("X-RateLimit-Remaining", "0")
		w.Header().Set("X-RateLimit-Reset-After", "3600.5")
		fmt.Fprint(w, req.RequestURI, " ", req.URL.Path[16:])
	})
	sub := r.Subscribe(receiver.URL+path, `"format":"discord","max_in_flight":1,`+rig.Script(`w.payload = {content: w.url + w.event.data}; w.url += "?thread_id=7"`))
	logged := r.AwaitAttempts(r.PublishJSON("a", `1`), 1)
	got := receiver.Requests()[0]
	testkit.Equal(t, "the request", got.URI+string(got.Body), path+`?wait=true&thread_id=7{"content":"`+receiver.URL+`/********1"}`)
	if text := fmt.Sprint(logged); strings.Contains(text, "CANARY") {
		t.Errorf("the log has %s", text)
	}
	r.PublishJSON("a", `2`)
	waitsFor := func(sub subscriptions.Subscription, reason string) {
		testkit.Eventually(t, reason, func() bool {
			waiting := testkit.Must(r.Subs.Get(r.Ctx, r.Space, sub.ID)).Waiting
			return waiting != nil && waiting.Reason == reason
		})
	}
	waitsFor(sub, "retry_after")

	_, slack := r.Receiver(nil, `"format":"slack","rate_limit_per_second":1000`)
	r.PublishMany(200)
	waitsFor(slack, "rate_limit")
}

func TestALaneWithAnUnknownSettingIsLeftForANewerNode(t *testing.T) {
	r := rig.New(t)
	held, sub := r.Receiver(nil, ``)
	r.Exec(`UPDATE sealpost.subscriptions SET request = '{"encrypt":true}'`)
	other, _ := r.Receiver(nil, ``)
	r.PublishMany(3)
	other.Wait(t, 3)
	testkit.Eventually(t, "the lane to be free and due again", func() bool {
		return r.Rows(`lanes JOIN sealpost.subscriptions ON id = subscription_id WHERE request IS NOT NULL AND lease IS NULL AND job_id IS NULL AND wake_at > now()`) == 1
	})
	_, err := r.Ping(r.Ctx, r.Space, sub.ID)
	r.Refused(err, "UNAVAILABLE", "")
	testkit.Equal(t, "what was sent", held.Count(), 0)

	r.Exec(`UPDATE sealpost.subscriptions SET request = NULL`) // as for a node that knows it; nothing wakes the lane
	r.Await(sub, delivery.Succeeded, 3)
}
