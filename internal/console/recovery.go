package console

import (
	"cmp"
	"net/url"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

// mostCounted is where the count of each status stops, so that the page stays quick.
const mostCounted = 10_000

// undelivered is a subscription with the counts of what it has not got within a period.
type undelivered struct {
	subscriptionRow
	Left delivery.Counts
}

// Of writes a count that may have been stopped.
func (undelivered) Of(counts ...int64) string {
	sum, stopped := int64(0), false
	for _, n := range counts {
		sum, stopped = sum+n, stopped || n == mostCounted
	}
	if stopped {
		return "at least " + count(sum)
	}
	return count(sum)
}

func (req *request) undelivered(sub subscriptionRow, since, until time.Time) (u undelivered, oldest time.Time, err error) {
	u.subscriptionRow = sub
	u.Left, oldest, err = req.Delivery.Undelivered(req.ctx, req.space, sub.ID, since, until, mostCounted)
	return u, oldest, err
}

// replay offers to send all that the subscription has not got, back to the oldest such event.
func (req *request) replay() error {
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	req.start(url.Values{"statuses": {delivery.Pending, delivery.Failed, delivery.Skipped}})
	replay := delivery.Replay{Since: req.form.time("since"), Until: req.form.time("until"), Statuses: req.form.values["statuses"]}
	show := func() error {
		left, oldest, err := req.undelivered(sub, replay.Since, replay.Until)
		if _, err := req.refused(err); err != nil {
			return err
		}
		if !req.posted() {
			req.form.values.Set("since", cmp.Or(oldest, clock.Now().Add(-24*time.Hour)).UTC().Format(localSeconds))
		}
		return req.render("replay", "Replay deliveries", left)
	}
	if req.form.text("count") != "" {
		return show()
	}
	return req.submit(func() error { return req.startReplay(sub, replay) }, show)
}

func (req *request) startReplay(sub subscriptionRow, replay delivery.Replay) error {
	switch {
	case replay.Statuses == nil:
		req.form.refuse(fault.Invalid("statuses", "choose at least one"))
	case replay.Since.IsZero():
		req.form.refuse(fault.Invalid("since", "is required"))
	case !replay.Until.IsZero() && replay.Until.Before(replay.Since): // before the subscription is enabled
		req.form.refuse(fault.Invalid("until", "is before the start"))
	case replay.NeedsEvents():
		if err := req.caller.Require(access.EventsRead); err != nil {
			return err
		}
	}
	err := req.form.err()
	if err == nil && sub.Status == subscriptions.Disabled && req.form.text("enable") != "" {
		_, err = req.Subscriptions.Update(req.ctx, req.space, sub.ID, subscriptions.Change{Status: patch.Set(subscriptions.Active)})
	}
	if err == nil {
		replay, err = req.Delivery.Replay(req.ctx, req.space, sub.ID, replay)
	}
	if err != nil {
		return err
	}
	return req.redirect(subscriptionPath(sub.ID) + "/replays/" + replay.ID)
}

type replayProgress struct {
	subscriptionRow
	Replay delivery.ReplayProgress
	Cause  *delivery.AttemptError
}

// Finished is how many of the requeued deliveries have left the queue. New events in the backlog make it
// a little low until the end.
func (p replayProgress) Finished() int64 { return max(p.Replay.Requeued-p.Backlog, 0) }

func (req *request) replayPage() error {
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	progress := replayProgress{subscriptionRow: sub}
	if progress.Replay, err = req.Delivery.ReplayProgress(req.ctx, req.space, req.r.PathValue("replay")); err != nil {
		return err
	} else if progress.Replay.WebhookID != sub.ID {
		return fault.Missing("replay")
	}
	stats, err := req.Delivery.Stats(req.ctx, req.space, sub.ID, clock.Now())
	if progress.Figures = stats.Figures; err == nil {
		progress.Cause, err = req.newestCause(progress.subscriptionRow)
	}
	if err != nil {
		return err
	}
	return req.render("replay-progress", "Replay", progress)
}

func (req *request) cancelBacklog() error {
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	until := req.form.time("until")
	return req.submit(func() error {
		err := req.form.err()
		if err == nil {
			until, err = req.Delivery.Cancel(req.ctx, req.space, sub.ID, until)
		}
		if err != nil {
			return err
		}
		return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "The backlog is skipped, for events before", At: until})
	}, func() error {
		left, _, err := req.undelivered(sub, time.Time{}, time.Time{})
		if err != nil {
			return err
		}
		return req.render("cancel", "Skip the backlog?", left)
	})
}
