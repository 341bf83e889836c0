package console

import (
	"net/url"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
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
	Recent  []deliveryRow
	// Cause is why a failing subscription's newest deliveries fail, if that is known.
	Cause *delivery.AttemptError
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
	wanted := page.Request{Limit: recent}
	if sub.State() == subscriptions.Failing {
		wanted.Limit = page.MaxLimit // most of its new deliveries wait untried
	}
	log, err := req.Delivery.Deliveries(req.ctx, req.space, delivery.Filter{WebhookID: sub.ID}, wanted)
	if err != nil {
		return err
	}
	detail := subscriptionDetail{
		subscriptionRow: sub, Periods: periods, Charts: newCharts(stats),
		Recent: deliveryRows(log.Data[:min(len(log.Data), recent)], []subscriptionRow{sub}),
	}
	if sub.State() == subscriptions.Failing {
		if detail.Cause, err = req.newestCause(log.Data); err != nil {
			return err
		}
	}
	return req.render("subscription", sub.Name(), detail)
}

// newestCause returns the last error of the first delivery that has one, or nil.
func (req *request) newestCause(log []delivery.Delivery) (*delivery.AttemptError, error) {
	i := slices.IndexFunc(log, func(d delivery.Delivery) bool { return d.AttemptCount > 0 && d.Status != delivery.Succeeded })
	if i < 0 {
		return nil, nil
	}
	d, err := req.Delivery.Delivery(req.ctx, req.space, log[i].ID)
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
		return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "Secret rotated.", Secret: secret})
	})
}

func (req *request) endOverlap() error {
	if err := req.Subscriptions.EndOverlap(req.ctx, req.space, req.id()); err != nil {
		return err
	}
	return req.redirectWith(subscriptionPath(req.id()), flash{Text: "Only the newest secret signs from now on."})
}

func (req *request) replay() error {
	initial := url.Values{
		"since":    {clock.Now().UTC().Add(-24 * time.Hour).Format(localMinutes)},
		"statuses": {delivery.Failed, delivery.Skipped},
	}
	return req.actOnSubscription("replay", "Replay deliveries", initial, func(sub subscriptionRow) error {
		replay := delivery.Replay{Since: req.form.time("since"), Until: req.form.time("until"), Statuses: req.form.values["statuses"]}
		if replay.Statuses == nil {
			req.form.refuse(fault.Invalid("statuses", "choose at least one"))
		}
		if err := req.form.err(); err != nil {
			return err
		}
		if _, err := req.Delivery.Replay(req.ctx, req.space, sub.ID, replay); err != nil {
			return err
		}
		return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "Replay started for events since", At: replay.Since})
	})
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
