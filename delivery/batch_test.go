package delivery_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/verify"
)

// judging returns a receiver's answer that depends on a batch of numbers, and what it has accepted.
func judging(status func(batch []int) int) (answer http.HandlerFunc, accepted func() []int) {
	var mu sync.Mutex
	var all []int
	return func(w http.ResponseWriter, r *http.Request) {
			var batch []int
			testkit.Must(0, json.Unmarshal(testkit.Must(io.ReadAll(r.Body)), &batch))
			mu.Lock()
			defer mu.Unlock()
			code := status(batch)
			if w.WriteHeader(code); code == 204 {
				all = append(all, batch...)
			}
		}, func() []int {
			mu.Lock()
			defer mu.Unlock()
			return slices.Clone(all)
		}
}

func upTo(n int) (numbers []int) {
	for i := range n {
		numbers = append(numbers, i)
	}
	return numbers
}

func TestABatchIsSignedWholeRetriedAsItWasAndLoggedForEachDelivery(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(testkit.Statuses(503, 204), `"batch":{"max_events":3,"max_wait_ms":60000},"retry":{"initial_seconds":1}`)
	events := []string{r.PublishJSON("a", `1.10`), r.PublishJSON("b", `"`+strings.Repeat("x", 100_000)+`"`), r.PublishJSON("a", `{ }`)}
	got := receiver.Wait(t, 2)
	id := testkit.Must(testkit.Must(verify.New(verify.Config{Secrets: []string{sub.Secret}})).Verify(got[1].Body, got[1].Header))
	testkit.Equal(t, "the retry", id+string(got[1].Body), got[0].EventID()+string(got[0].Body))

	var bodies []string
	for _, event := range events {
		d := r.AwaitAttempts(event, 2)
		bodies = append(bodies, d.Payload)
		testkit.Equal(t, "the delivery", fmt.Sprint(d.Status, *d.Attempts[0].ResponseStatus, *d.Attempts[1].ResponseStatus), "succeeded503 204")
		for _, name := range []string{"webhook-id", "Content-Length", "X-Ariftly-Batch", "X-Ariftly-Event", "X-Ariftly-Delivery", "X-Ariftly-Attempt"} {
			testkit.Equal(t, "the logged "+name, d.Attempts[1].RequestHeaders[name], got[1].Header.Get(name))
		}
	}
	testkit.Equal(t, "the body", string(got[1].Body), "["+strings.Join(bodies, ",")+"]")
	testkit.Equal(t, "the headers", fmt.Sprint(id[:6], got[1].Header["X-Ariftly-Batch"], got[1].Header["X-Ariftly-Event"]), "batch_[3] [batch]")

	r.Change(sub, `"batch":{"max_wait_ms":1}`)
	r.PublishJSON("a", `4`)
	if alone := receiver.Wait(t, 3)[2]; alone.EventID() == id || alone.Header.Get("X-Ariftly-Event") != "a" || alone.Body[0] != '[' {
		t.Errorf("an event whose wait was over came as %v %s", alone.Header, alone.Body)
	}
}

func TestABacklogGoesInFullBatchesOfAtMostAMebibyte(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"batch":{"max_events":1000,"max_wait_ms":0},"status":"paused","ordered":true,"format":"raw"`)
	r.PublishMany(2000)
	for _, size := range []int{400_000, 400_000, 400_000, 1<<20 - 2} {
		r.PublishJSON("large", `"`+strings.Repeat("x", size)+`"`)
	}
	r.Change(sub, `"status":"active"`)
	r.Await(sub, delivery.Succeeded, 2004)
	var counts []string
	for _, got := range receiver.Requests() {
		counts = append(counts, got.Header.Get("X-Ariftly-Batch"))
	}
	testkit.Equal(t, "the batches", fmt.Sprint(counts), "[1000 1000 2 1 1]")
}

func TestA413HalvesTheBatchAndCostsNoTry(t *testing.T) {
	r := rig.New(t)
	answer, accepted := judging(func(batch []int) int { return map[bool]int{true: 413, false: 204}[len(batch) > 10] })
	receiver, sub := r.Receiver(answer, `"batch":{"max_events":80,"max_wait_ms":0},"ordered":true,"format":"raw","retry":{"max_attempts":1,"initial_seconds":3600}`)
	r.PublishMany(80)
	r.Await(sub, delivery.Succeeded, 80)
	testkit.Equal(t, "the order", fmt.Sprint(accepted()), fmt.Sprint(upTo(80)))
	var counts []string
	for _, got := range receiver.Requests()[:4] {
		counts = append(counts, got.Header.Get("X-Ariftly-Batch"))
	}
	testkit.Equal(t, "the first batches", fmt.Sprint(counts), "[80 40 20 10]")
}

func TestAPoisonEventFailsAlone(t *testing.T) {
	r := rig.New(t)
	for i, settings := range []string{`"retry":{"max_attempts":1,`, `"ordered":true,"retry":{"max_attempts":3,`, `"retry":{"max_attempts":5,`} {
		t.Run(strconv.Itoa(i), func(t *testing.T) {
			t.Parallel()
			r := r.Tenant(strconv.Itoa(i))
			r.T = t
			answer, accepted := judging(func(batch []int) int { return map[bool]int{true: 400, false: 204}[slices.Contains(batch, 13)] })
			_, sub := r.Receiver(answer, settings+`"initial_seconds":1,"max_seconds":1},"batch":{"max_events":40,"max_wait_ms":0},"format":"raw"`)
			r.PublishMany(40)
			r.Await(sub, delivery.Succeeded, 39)
			testkit.Equal(t, "the attempts of the poison", r.Await(sub, delivery.Failed, 1)[0].AttemptCount, max(2, sub.Retry.MaxAttempts))
			got := accepted()
			if !sub.Ordered {
				slices.Sort(got)
			}
			testkit.Equal(t, "what was accepted", fmt.Sprint(got), fmt.Sprint(slices.Delete(upTo(40), 13, 14)))
		})
	}
}

func TestBatchesKeepEachKeysOrderThroughFailures(t *testing.T) {
	r := rig.New(t)
	const keys, requests = 10, 8
	seen := 0
	answer, accepted := judging(func([]int) int {
		seen++
		return map[bool]int{true: 500, false: 204}[seen == 3]
	})
	receiver, sub := r.Receiver(answer, `"batch":{"max_wait_ms":0},"ordered_by_key":true,"format":"raw","status":"paused","retry":{"initial_seconds":1}`)
	for i := range keys * requests {
		testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Account: new(strconv.Itoa(i % keys)), Data: fmt.Append(nil, i)}))
	}
	r.Change(sub, `"status":"active"`)
	r.Await(sub, delivery.Succeeded, keys*requests)
	testkit.Equal(t, "the order", fmt.Sprint(accepted()), fmt.Sprint(upTo(keys*requests)))
	testkit.Equal(t, "the requests", receiver.Count(), requests+1)
}

func TestEachMemberOfABatchGoesThroughTheScript(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"batch":{"max_wait_ms":0},"ordered":true,"format":"raw",`+rig.Script(
		`if (w.payload === 1) throw "no"; w.cancel = w.payload === 2; if (w.payload >= 5) w.url += "/late"; w.payload *= 10`))
	r.PublishMany(7)
	got := receiver.Wait(t, 2)
	testkit.Equal(t, "what arrived", got[0].URI+got[1].URI+rig.Bodies(got), "//late[0,30,40] [50,60]")
	r.Await(sub, delivery.Failed, 1)
	r.Await(sub, delivery.Skipped, 1)
	testkit.Equal(t, "the last one's log", testkit.Must(r.Delivery(r.Ctx, r.Space, r.Await(sub, delivery.Succeeded, 5)[0].ID)).Payload, "60")
	testkit.Equal(t, "the alerts", r.AwaitAlerts(), "delivery.exhausted")
}

func TestOneOddEventDoesNotEndBatching(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(func(w http.ResponseWriter, req *http.Request) {
		if req.ContentLength > 100_000 {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
		}
	}, `"batch":{"max_wait_ms":0},"ordered":true,"format":"raw","status":"paused","retry":{"max_attempts":1},`+rig.Script(`if (w.payload === 5) w.url += "/odd"`))
	r.PublishJSON("a", `"first"`)
	r.PublishJSON("a", `"`+strings.Repeat("x", 110_000)+`"`)
	r.PublishMany(200)
	r.Change(sub, `"status":"active"`)
	r.Await(sub, delivery.Succeeded, 201)
	if receiver.Count() > 15 {
		t.Errorf("they took %d requests", receiver.Count())
	}
}

func TestBatchesOfTheLargestEventsAllGo(t *testing.T) {
	r := rig.New(t)
	_, sub := r.Receiver(nil, `"batch":{"max_wait_ms":0},"format":"cloudevents","status":"paused"`)
	for range 8 {
		r.PublishJSON("a", `"`+strings.Repeat("x", 1<<20-2)+`"`)
	}
	r.Change(sub, `"status":"active"`)
	r.Await(sub, delivery.Succeeded, 8)
}

func TestHangingReceiversGiveTheirMemoryUpToOneThatAnswers(t *testing.T) {
	r := rig.New(t)
	const settings = `"batch":{"max_wait_ms":0},"timeout_seconds":60`
	hanging, large := testkit.NewReceiver(t, testkit.Hang), `"`+strings.Repeat("x", 1<<20-5000)+`"`
	for range 4 { // they take all that a tenant has, half of them while they wait for a token
		r.Subscribe(hanging.URL, settings+`,"events":["a"]`)
		r.Subscribe(hanging.URL, settings+`,"events":["a"],`+grant(hanging.URL, ``))
	}
	r.PublishJSON("a", large)
	hanging.Wait(t, 8)
	release := make(chan struct{})
	answering, sub := r.Receiver(testkit.Hold(release), settings)
	for range 5 {
		r.Subscribe(answering.URL, settings)
	}
	r.PublishJSON("b", large)
	answering.Wait(t, 6)
	close(release)
	r.Await(sub, delivery.Succeeded, 1)
	testkit.Equal(t, "the attempts that were charged to the hanging ones", r.Rows(`attempts WHERE error_code IS NOT NULL`), 0)
}
