package svix

import (
	"cmp"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/fault"
)

// status is how a delivery or an attempt stands, as Svix says it twice.
type status struct {
	Status     int    `json:"status"`
	StatusText string `json:"statusText"`
}

// A skipped delivery counts as failed, because the SDKs before 1.99 know no status for it.
var statuses = map[string]status{
	delivery.Succeeded: {0, "success"}, delivery.Pending: {1, "pending"}, delivery.Failed: {2, "fail"}, delivery.Skipped: {2, "fail"},
	delivery.Retrying: {3, "sending"},
}

var statusFilters = map[string][]string{
	"0": {delivery.Succeeded}, "1": {delivery.Pending}, "2": {delivery.Failed, delivery.Skipped}, "3": {delivery.Retrying}, "4": {delivery.Skipped},
}

var responseClasses = map[string]*int{"0": new(0), "100": new(1), "200": new(2), "300": new(3), "400": new(4), "500": new(5)}

type attemptOut struct {
	ID         string `json:"id"`
	MsgID      string `json:"msgId"`
	EndpointID string `json:"endpointId"`
	URL        string `json:"url"`
	status
	Response           string      `json:"response"`
	ResponseStatusCode int         `json:"responseStatusCode"`
	ResponseDurationMS int         `json:"responseDurationMs"`
	TriggerType        int         `json:"triggerType"`
	Timestamp          time.Time   `json:"timestamp"`
	Msg                *messageOut `json:"msg,omitempty"`
}

// attemptsOf shows each attempt with its endpoint's present URL. A deleted subscription keeps none.
func (c *call) attemptsOf(entries []browse.Entry, withResponse bool) ([]attemptOut, error) {
	urls := map[string]string{}
	shown := make([]attemptOut, len(entries))
	for i, e := range entries {
		if urls[e.WebhookID] == "" {
			subscription, err := c.Delivery.Subscriptions().Get(c.Context, c.space, e.WebhookID)
			if err != nil && !fault.Is(err, fault.NotFound) {
				return nil, err
			}
			urls[e.WebhookID] = cmp.Or(subscription.URL, "about:blank")
		}
		shown[i] = attemptOut{
			ID: e.ID, MsgID: e.EventID, EndpointID: e.WebhookID, URL: urls[e.WebhookID], status: statuses[e.Status],
			ResponseStatusCode: e.ResponseStatus, ResponseDurationMS: e.DurationMS, Timestamp: e.At,
		}
		if withResponse {
			shown[i].Response = e.Response
		}
		if e.Requested {
			shown[i].TriggerType = 1
		}
	}
	return shown, nil
}

func listAttemptsOfEndpoint(c *call) (any, error) {
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	return c.listAttempts(c.query(), e.ID, "")
}

func listAttemptsOfMessage(c *call) (any, error) {
	m, err := c.messageInPath(false)
	q := c.query()
	var e endpoint
	if name := q.text("endpoint_id"); name != "" && err == nil {
		e, err = c.endpoint(name)
	}
	if err != nil {
		return nil, err
	}
	return c.listAttempts(q, e.ID, m.EventID)
}

func (c *call) listAttempts(q *query, webhookID, eventID string) (any, error) {
	p := q.paging(false)
	s := q.selection(p)
	s.Attempts, s.WebhookID, s.EventID = true, webhookID, eventID
	s.Statuses, s.ResponseClass = choice(q, "status", statusFilters), choice(q, "status_code_class", responseClasses)
	withContent, withMessage := q.boolean("with_content", true), q.boolean("with_msg", false)
	s.WithData = withContent && withMessage
	return listEntries(c, q, p, s, func(entries ...browse.Entry) ([]attemptOut, error) {
		shown, err := c.attemptsOf(entries, withContent)
		if err != nil || !withMessage {
			return shown, err
		}
		messages, err := c.messagesOf(entries...)
		for i := range shown {
			shown[i].Msg = &messages[i]
		}
		return shown, err
	})
}

func (c *call) attemptInPath() (browse.Entry, error) {
	m, err := c.messageInPath(false)
	if err != nil {
		return m, err
	}
	e, err := c.entry(browse.Selection{AttemptID: c.Param("attempt")})
	if fault.Is(err, fault.NotFound) || err == nil && e.EventID != m.EventID {
		err = fault.Missing("attempt")
	}
	return e, err
}

func getAttempt(c *call) (any, error) {
	e, err := c.attemptInPath()
	if err != nil {
		return nil, err
	}
	shown, err := c.attemptsOf([]browse.Entry{e}, true)
	if err != nil {
		return nil, err
	}
	return shown[0], nil
}

func expungeAttempt(c *call) (any, error) {
	e, err := c.attemptInPath()
	if err != nil {
		return nil, err
	}
	return nil, c.Delivery.EraseResponse(c.Context, c.space, e.ID)
}

// progress is what a delivery adds to its message or its endpoint.
type progress struct {
	status
	NextAttempt *time.Time `json:"nextAttempt"`
}

func progressOf(e browse.Entry) progress { return progress{statuses[e.Status], e.NextAttemptAt} }

func listMessagesOfEndpoint(c *call) (any, error) {
	type attemptedMessage struct {
		messageOut
		progress
	}
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	q := c.query()
	p := q.paging(false)
	s := q.selection(p)
	s.Deliveries, s.WebhookID, s.Statuses, s.WithData = true, e.ID, choice(q, "status", statusFilters), q.boolean("with_content", true)
	return listEntries(c, q, p, s, func(entries ...browse.Entry) (shown []attemptedMessage, _ error) {
		messages, err := c.messagesOf(entries...)
		for i, m := range messages {
			shown = append(shown, attemptedMessage{m, progressOf(entries[i])})
		}
		return shown, err
	})
}

// listEndpointsOfMessage leaves out those that have been deleted.
func listEndpointsOfMessage(c *call) (any, error) {
	type attemptedEndpoint struct {
		endpointOut
		progress
	}
	m, err := c.messageInPath(false)
	if err != nil {
		return nil, err
	}
	q := c.query()
	p := q.paging(false)
	s := browse.Selection{Deliveries: true, EventID: m.EventID, OldestFirst: p.ascending}
	return listEntries(c, q, p, s, func(entries ...browse.Entry) (shown []attemptedEndpoint, _ error) {
		for _, entry := range entries {
			if e, err := c.endpointByID(entry.WebhookID); err == nil {
				shown = append(shown, attemptedEndpoint{e.out(), progressOf(entry)})
			} else if !fault.Is(err, fault.NotFound) {
				return nil, err
			}
		}
		return shown, nil
	})
}
