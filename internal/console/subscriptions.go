package console

import (
	"cmp"
	"net/url"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/subscriptions"
)

func subscriptionPath(id string) string { return root + "/subscriptions/" + id }

func (req *request) subscriptionsPage() error {
	_, rows, err := req.rankedRows(time.Time{})
	if err != nil {
		return err
	}
	return req.render("subscriptions", "Subscriptions", rows)
}

// subscription returns the one that the path names.
func (req *request) subscription() (subscriptionRow, error) {
	sub, err := req.Subscriptions.Get(req.ctx, req.space, req.id())
	if fault.Is(err, fault.NotFound) {
		err = fault.Missing("subscription")
	}
	return subscriptionRow{Subscription: sub}, err
}

type subscriptionDetail struct {
	subscriptionRow
	Periods []period
	Charts  []chart
	Recent  deliveryTable
	// Cause is why its newest retrying deliveries fail, if that is known.
	Cause *delivery.AttemptError
	// Unknown are its patterns that the catalogue lacks, and Examples says whether one can be sent.
	Unknown  []catalogue.Unknown
	Examples bool
}

func (req *request) subscriptionPage() error {
	const recent = 10
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	periods, since := req.periods()
	stats, err := req.Delivery.Stats(req.ctx, req.space, sub.ID, since)
	if err != nil {
		return err
	}
	sub.Figures = stats.Figures
	log, err := req.Delivery.Deliveries(req.ctx, req.space, delivery.Filter{WebhookID: sub.ID}, page.Request{Limit: recent})
	if err != nil {
		return err
	}
	names, err := req.Catalogue.Names(req.ctx)
	if err != nil {
		return err
	}
	detail := subscriptionDetail{
		subscriptionRow: sub, Periods: periods, Charts: newCharts(stats),
		Examples: names.WithExample != nil && req.caller.RequireExamples() == nil,
	}
	if req.space.Tenant != tenancy.Operator { // its alerts are not in the catalogue
		detail.Unknown = names.Unknown(sub.Events)
	}
	if detail.Recent, err = req.deliveryTable(log.Data, []subscriptionRow{sub}); err != nil {
		return err
	}
	if detail.Cause, err = req.newestCause(sub); err != nil {
		return err
	}
	return req.render("subscription", sub.Name(), detail)
}

// newestCause returns the last error of a troubled subscription's newest delivery that has one, or nil.
func (req *request) newestCause(sub subscriptionRow) (*delivery.AttemptError, error) {
	if !sub.Troubled() {
		return nil, nil
	}
	filter := delivery.Filter{WebhookID: sub.ID}
	if sub.Health != subscriptions.Failing { // otherwise its failures may all be final
		filter.Status = delivery.Retrying
	}
	log, err := req.Delivery.Deliveries(req.ctx, req.space, filter, page.Request{Limit: page.MaxLimit}) // many may wait untried
	i := slices.IndexFunc(log.Data, func(d delivery.Delivery) bool { return d.AttemptCount > 0 && d.Status != delivery.Succeeded })
	if i < 0 {
		return nil, err
	}
	d, err := req.Delivery.Delivery(req.ctx, req.space, log.Data[i].ID)
	if fault.Is(err, fault.NotFound) || err == nil && len(d.Attempts) == 0 {
		return nil, nil // it was erased a moment ago
	} else if err != nil {
		return nil, err
	}
	return d.Attempts[len(d.Attempts)-1].Error, nil
}

// actOnSubscription serves a page that asks before act changes the subscription. Its form starts as initial.
func (req *request) actOnSubscription(name, title string, initial url.Values, act func(subscriptionRow) error) error {
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	req.start(initial)
	return req.submit(func() error { return act(sub) }, func() error { return req.render(name, title, sub) })
}

func (req *request) rotateSecret() error {
	initial := url.Values{"overlap_seconds": {"86400"}}
	return req.actOnSubscription("rotate-secret", "Rotate the signing secret", initial, func(sub subscriptionRow) error {
		rotation := subscriptions.Rotation{OverlapSeconds: req.form.number("overlap_seconds"), Secret: req.form.secret()}
		if err := req.form.err(); err != nil {
			return err
		}
		secret, err := req.Subscriptions.RotateSecret(req.ctx, req.space, sub.ID, rotation)
		if err != nil {
			return err
		}
		text := "Secret rotated."
		if sub.PublicKey != nil {
			text = "Secret and key pair rotated."
		}
		return req.redirectWith(subscriptionPath(sub.ID), flash{Text: text, Secret: secret})
	})
}

func (req *request) endOverlap() error {
	if err := req.Subscriptions.EndOverlap(req.ctx, req.space, req.id()); err != nil {
		return err
	}
	return req.redirectWith(subscriptionPath(req.id()), flash{Text: "Only the newest secret signs from now on."})
}

func (req *request) revealSecret() error {
	secret, err := req.Subscriptions.Secret(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	return req.redirectWith(subscriptionPath(req.id()), flash{Secret: secret})
}

func (req *request) deleteSubscription() error {
	return req.actOnSubscription("delete-subscription", "Delete this subscription?", url.Values{}, func(sub subscriptionRow) error {
		if err := req.Subscriptions.Delete(req.ctx, req.space, sub.ID); err != nil {
			return err
		}
		return req.redirectWith(root+"/subscriptions", flash{Text: "Subscription deleted. Its deliveries stay in the log."})
	})
}

func (req *request) setStatus() error {
	sub, err := req.Subscriptions.Update(req.ctx, req.space, req.id(), subscriptions.Change{Status: patch.Set(req.form.text("status"))})
	if err != nil {
		return err
	}
	return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "The subscription is " + sub.Status + "."})
}

func (req *request) sendTest() error {
	d, err := req.Delivery.Ping(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	return req.redirect(deliveryPath(d.ID))
}

type examplePage struct {
	subscriptionRow
	Types []choice
}

func (req *request) sendExample() error {
	sub, err := req.subscription()
	if err = cmp.Or(err, req.caller.RequireExamples()); err != nil {
		return err
	}
	return req.submit(func() error {
		d, err := req.Delivery.SendExample(req.ctx, req.space, sub.ID, req.form.text("event"))
		if err != nil {
			return err
		}
		return req.redirect(deliveryPath(d.ID))
	}, func() error {
		names, err := req.Catalogue.Names(req.ctx)
		if err != nil {
			return err
		}
		return req.render("example", "Send an example", examplePage{sub, sub.examples(names.WithExample)})
	})
}

// examples offers those event types, with the ones that the subscription takes first.
func (s subscriptionRow) examples(names []string) []choice {
	var taken, others []choice
	for _, name := range names {
		if slices.ContainsFunc(s.Events, func(pattern string) bool { return eventname.Matches(pattern, name) }) {
			taken = append(taken, choice{name, name})
		} else {
			others = append(others, choice{name, name + " (not subscribed)"})
		}
	}
	return append(taken, others...)
}
