package svix

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
)

type statsOut struct {
	Success  int64 `json:"success"`
	Pending  int64 `json:"pending"`
	Sending  int64 `json:"sending"`
	Fail     int64 `json:"fail"`
	Canceled int64 `json:"canceled"`
}

func getStats(c *call) (any, error) {
	q := c.query()
	since, until := q.time("since"), q.time("until")
	e, err := c.endpointInPath()
	if err := cmp.Or(q.err, err); err != nil {
		return nil, err
	}
	var counts delivery.Counts
	var retrying int64
	if since.IsZero() && until.IsZero() { // the stored counts are quick however many they are, but cannot end at a chosen time
		const span = 28 * 24 * time.Hour
		var stats delivery.Stats
		stats, err = c.Delivery.Stats(c.Context, c.space, e.ID, clock.Now().Add(-span))
		counts, retrying = stats.Counts, min(stats.Retrying, stats.Counts.Pending)
	} else {
		counts, retrying, err = c.Delivery.Count(c.Context, c.space, e.ID, since, until)
	}
	return statsOut{
		Success: counts.Succeeded, Pending: counts.Pending - retrying, Sending: retrying, Fail: counts.Failed, Canceled: counts.Skipped,
	}, renamed(err, "until", "query.until")
}

type taskOut struct {
	ID        string    `json:"id"`
	Status    string    `json:"status"`
	Task      string    `json:"task"`
	UpdatedAt time.Time `json:"updatedAt"`
}

// recoverFailed includes the deliveries that wait for a retry, which Svix also counts as failed.
func recoverFailed(c *call) (any, error) {
	return c.replay("endpoint.recover", delivery.Failed, delivery.Skipped, delivery.Pending)
}

// replayMissing includes the skipped deliveries, because Svix records nothing for an endpoint while it is disabled.
func replayMissing(c *call) (any, error) {
	if err := c.Caller().Require(access.EventsRead); err != nil {
		return nil, err
	}
	return c.replay("endpoint.replay", delivery.Missing, delivery.Skipped)
}

func (c *call) replay(task string, statuses ...string) (any, error) {
	var in struct {
		Since time.Time `json:"since"`
		Until time.Time `json:"until"`
	}
	if err := c.read(&in); err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	started, err := c.Delivery.Replay(c.Context, c.space, e.ID, delivery.Replay{Since: in.Since, Until: in.Until, Statuses: statuses})
	return taskOut{ID: started.ID, Status: "running", Task: task, UpdatedAt: ids.Time(c.id)}, err
}

func sendExample(c *call) (any, error) {
	var in struct {
		EventType    string          `json:"eventType"`
		ExampleIndex int             `json:"exampleIndex"`
		Payload      json.RawMessage `json:"payload"`
	}
	if err := c.read(&in); err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	switch {
	case err != nil:
		return nil, err
	case in.EventType == "":
		return nil, required("eventType")
	case in.ExampleIndex != 0:
		return nil, unsupported("exampleIndex", "it sends an event type's first example")
	case given(in.Payload):
		return nil, unsupported("payload", "it sends the event type's own example")
	}
	if err := c.Caller().RequireExamples(); err != nil {
		return nil, err
	}
	sent, err := c.Delivery.SendExample(c.Context, c.space, e.ID, in.EventType)
	if err != nil {
		return nil, err
	}
	return c.oneMessage(browse.Selection{Deliveries: true, EventID: sent.EventID, WithData: true})
}

func resend(c *call) (any, error) {
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	m, err := c.messageInPath(false)
	if err != nil {
		return nil, err
	}
	event, _ := ids.ParseEvent(m.EventID)
	_, err = c.Delivery.Retry(c.Context, c.space, ids.Delivery(event, subscriptionNumber(e.Subscription)))
	return struct{}{}, err
}

// given reports whether a field is there and not null.
func given(value json.RawMessage) bool { return len(value) > 0 && string(value) != "null" }
