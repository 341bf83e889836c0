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

func (v *visit) subscriptionsPage() error {
	_, rows, err := v.rankedRows(time.Time{})
	if err != nil {
		return err
	}
	return v.render("subscriptions", "Subscriptions", rows)
}

// subscription returns the one that the path names.
func (v *visit) subscription() (subscriptionRow, error) {
	sub, err := v.Subscriptions.Get(v.ctx, v.space, v.id())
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

func (v *visit) subscriptionPage() error {
	const recent = 10
	sub, err := v.subscription()
	if err != nil {
		return err
	}
	periods, since := v.periods()
	stats, err := v.Delivery.Stats(v.ctx, v.space, sub.ID, since)
	if err != nil {
		return err
	}
	wanted := page.Request{Limit: recent}
	if sub.State() == subscriptions.Failing {
		wanted.Limit = page.MaxLimit // most of its new deliveries wait untried
	}
	log, err := v.Delivery.Deliveries(v.ctx, v.space, delivery.Filter{WebhookID: sub.ID}, wanted)
	if err != nil {
		return err
	}
	detail := subscriptionDetail{
		subscriptionRow: sub, Periods: periods, Charts: newCharts(stats),
		Recent: deliveryRows(log.Data[:min(len(log.Data), recent)], []subscriptionRow{sub}),
	}
	if sub.State() == subscriptions.Failing {
		if detail.Cause, err = v.newestCause(log.Data); err != nil {
			return err
		}
	}
	return v.render("subscription", sub.Name(), detail)
}

// newestCause returns the last error of the first delivery that has one, or nil.
func (v *visit) newestCause(log []delivery.Delivery) (*delivery.AttemptError, error) {
	i := slices.IndexFunc(log, func(d delivery.Delivery) bool { return d.AttemptCount > 0 && d.Status != delivery.Succeeded })
	if i < 0 {
		return nil, nil
	}
	d, err := v.Delivery.Delivery(v.ctx, v.space, log[i].ID)
	if fault.Is(err, fault.NotFound) || err == nil && len(d.Attempts) == 0 {
		return nil, nil // it was erased a moment ago
	} else if err != nil {
		return nil, err
	}
	return d.Attempts[len(d.Attempts)-1].Error, nil
}

// actOnSubscription serves a page that asks before act changes the subscription. Its form starts as initial.
func (v *visit) actOnSubscription(name, title string, initial url.Values, act func(subscriptionRow) error) error {
	sub, err := v.subscription()
	if err != nil {
		return err
	}
	v.start(initial)
	return v.submit(func() error { return act(sub) }, func() error { return v.render(name, title, sub) })
}

func (v *visit) rotateSecret() error {
	initial := url.Values{"overlap_seconds": {"86400"}}
	return v.actOnSubscription("rotate-secret", "Rotate the signing secret", initial, func(sub subscriptionRow) error {
		rotation := subscriptions.Rotation{OverlapSeconds: v.form.number("overlap_seconds"), Secret: v.form.secret()}
		if err := v.form.err(); err != nil {
			return err
		}
		secret, err := v.Subscriptions.RotateSecret(v.ctx, v.space, sub.ID, rotation)
		if err != nil {
			return err
		}
		return v.tell(subscriptionPath(sub.ID), note{Text: "Secret rotated.", Secret: secret})
	})
}

func (v *visit) endOverlap() error {
	if err := v.Subscriptions.EndOverlap(v.ctx, v.space, v.id()); err != nil {
		return err
	}
	return v.tell(subscriptionPath(v.id()), note{Text: "Only the newest secret signs from now on."})
}

func (v *visit) replay() error {
	initial := url.Values{
		"since":    {clock.Now().UTC().Add(-24 * time.Hour).Format(localMinutes)},
		"statuses": {delivery.Failed, delivery.Skipped},
	}
	return v.actOnSubscription("replay", "Replay deliveries", initial, func(sub subscriptionRow) error {
		replay := delivery.Replay{Since: v.form.time("since"), Until: v.form.time("until"), Statuses: v.form.values["statuses"]}
		if replay.Statuses == nil {
			v.form.refuse(fault.Invalid("statuses", "choose at least one"))
		}
		if err := v.form.err(); err != nil {
			return err
		}
		if _, err := v.Delivery.Replay(v.ctx, v.space, sub.ID, replay); err != nil {
			return err
		}
		since := replay.Since.Format(time.DateTime)
		return v.tell(subscriptionPath(sub.ID), note{Text: "Replay started for events since " + since + " UTC."})
	})
}

func (v *visit) deleteSubscription() error {
	return v.actOnSubscription("delete-subscription", "Delete this subscription?", url.Values{}, func(sub subscriptionRow) error {
		if err := v.Subscriptions.Delete(v.ctx, v.space, sub.ID); err != nil {
			return err
		}
		return v.tell(root+"/subscriptions", note{Text: "Subscription deleted. Its deliveries stay in the log."})
	})
}

func (v *visit) setStatus() error {
	sub, err := v.Subscriptions.Update(v.ctx, v.space, v.id(), subscriptions.Change{Status: patch.Set(v.form.text("status"))})
	if err != nil {
		return err
	}
	return v.tell(subscriptionPath(sub.ID), note{Text: "The subscription is " + sub.Status + "."})
}

func (v *visit) sendTest() error {
	d, err := v.Delivery.Ping(v.ctx, v.space, v.id())
	if err != nil {
		return err
	}
	return v.redirect(deliveryPath(d.ID))
}
