package console

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

// The field sample holds one of these, or the id of a delivery.
const (
	typedSample   = "typed"
	examplePrefix = "example:"
)

// samples are the events that a script can be tried on.
type samples struct {
	// Samples is never empty.
	Samples []choice
	// Withheld says that recent events were left out because the visitor may not read them.
	Withheld bool
	// typedName is a name to start from for an event that is typed in.
	typedName string
}

var errUnreadable = fault.Invalid("sample", "reading this event needs the scope events:read; choose another")

// samples lists the subscription's recent events, and then the catalogue's examples. Wanted, if it is one of
// the subscription's deliveries, comes first.
func (req *request) samples(sub subscriptionRow, wanted string) (s samples, err error) {
	const recent = 10
	log, err := req.Delivery.Deliveries(req.ctx, req.space, delivery.Filter{WebhookID: sub.ID}, page.Request{Limit: recent})
	if err != nil {
		return s, err
	}
	if d, err := req.Delivery.Delivery(req.ctx, req.space, wanted); err == nil && d.WebhookID == sub.ID {
		log.Data = slices.Insert(slices.DeleteFunc(log.Data, func(other delivery.Delivery) bool { return other.ID == d.ID }), 0, d.Delivery)
	}
	for _, d := range log.Data {
		if !req.caller.Can(access.EventsRead) {
			if _, err := req.loggedSample(sub, d.ID); fault.As(err) != nil {
				s.Withheld = true
				continue
			} else if err != nil {
				return s, err
			}
		}
		age := span(max(clock.Now().Sub(d.CreatedAt), 0))
		s.Samples = append(s.Samples, choice{d.ID, d.Event + ", " + age + " ago (" + d.Status + ")"})
		s.typedName = cmp.Or(s.typedName, d.Event)
	}
	names, err := req.Catalogue.Names(req.ctx)
	for _, example := range sub.examples(names.WithExample) {
		s.Samples = append(s.Samples, choice{examplePrefix + example.Value, "The example of " + example.Label})
		s.typedName = cmp.Or(s.typedName, example.Value)
	}
	s.Samples, s.typedName = append(s.Samples, choice{typedSample, "An event that I type in"}), cmp.Or(s.typedName, "invoice.paid")
	return s, err
}

// sample returns the event that the visitor has chosen.
func (req *request) sample(sub subscriptionRow, chosen string) (subscriptions.TransformTrial, error) {
	if name, ok := strings.CutPrefix(chosen, examplePrefix); ok {
		t, err := req.Catalogue.Get(req.ctx, name)
		if fault.Is(err, fault.NotFound) || err == nil && t.Example == nil {
			err = fault.Invalid("sample", "this example is no longer in the catalogue; choose another")
		}
		return subscriptions.TransformTrial{Event: t.Name, Data: t.Example}, err
	}
	if chosen != typedSample {
		return req.loggedSample(sub, chosen)
	}
	typed := subscriptions.TransformTrial{Event: req.form.text("event"), Account: req.form.text("account"), Data: []byte("{}")}
	if req.form.text("data") != "" {
		typed.Data = []byte(strings.TrimPrefix(req.form.exact("data"), "\ufeff"))
	}
	if wrong := fault.As(input.Value(typed.Data)); wrong != nil {
		return typed, fault.Invalid("data", "%s", strings.TrimPrefix(wrong.Message, "the body "))
	}
	return typed, nil
}

// loggedSample returns the event of one of the subscription's deliveries. Without events:read a visitor may
// have it only if the delivery's own page shows all of its data, which a script or a chat format may not.
func (req *request) loggedSample(sub subscriptionRow, id string) (t subscriptions.TransformTrial, err error) {
	gone := fault.Invalid("sample", "this event is not in the subscription's log; choose another")
	d, err := req.Delivery.Delivery(req.ctx, req.space, id)
	if fault.Is(err, fault.NotFound) || err == nil && d.WebhookID != sub.ID {
		return t, gone
	} else if err != nil {
		return t, err
	}
	rows, err := req.Delivery.Rows(req.ctx, req.space, []delivery.Delivery{d.Delivery}, math.MaxInt32-1)
	switch {
	case err != nil:
		return t, err
	case len(rows[0].Start) == 0:
		return t, gone
	case !req.caller.Can(access.EventsRead) && !strings.Contains(d.Payload, string(rows[0].Start)):
		return t, errUnreadable
	}
	return subscriptions.TransformTrial{Event: d.Event, Account: *cmp.Or(rows[0].Account, new("")), Data: rows[0].Start}, nil
}
