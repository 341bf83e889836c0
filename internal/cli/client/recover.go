package client

import (
	"fmt"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/sdk"
)

// Waiting holds the flag of the commands that can follow a replay.
type Waiting struct {
	Wait bool `help:"Wait until the replay has queued everything, and print how many deliveries that was."`
}

type replayWebhook struct {
	WebhookID
	Period
	Statuses words `aliases:"status" placeholder:"STATUS,..." help:"Any of failed, skipped, succeeded, pending (make them due now) and missing (events that it never had a delivery of); the first two if not given."`
	Waiting
}

func (c *replayWebhook) Help() string {
	return "Example, after an outage:\n\n\tsealpost webhooks replay wh_… --since 4d --statuses failed,skipped,pending --wait"
}

func (c *replayWebhook) Run(s *session) error {
	if time.Time(c.Since).IsZero() {
		return usage("--since is required, as in --since 24h")
	}
	r, err := s.api.Replay(s.ctx, c.ID, sdk.Replay{Since: time.Time(c.Since), Until: time.Time(c.Until), Statuses: c.Statuses})
	if err != nil {
		return err
	}
	if !c.Wait {
		return s.show(r, row("ID", r.ID), row("Replaying", r.Statuses), row("Since", r.Since), row("Until", r.Until))
	}
	// Said ahead of time, because the replay goes on however this command ends.
	inform("Started. If this is interrupted, `sealpost webhooks show-replay %s` shows how far it has got.", r.ID)
	return s.replay(awaitReplay(s, r.ID))
}

type showReplay struct {
	ID string `arg:"" help:"The replay's id, rpl_…"`
	Waiting
}

func (c *showReplay) Run(s *session) error {
	if c.Wait {
		return s.replay(awaitReplay(s, c.ID))
	}
	return s.replay(s.api.ReplayProgress(s.ctx, c.ID))
}

func (p printer) replay(r sdk.ReplayProgress, err error) error {
	if err != nil {
		return err
	}
	return p.show(r, row("ID", r.ID), row("Webhook", r.WebhookID), row("Status", r.Status), row("Requeued", r.Requeued))
}

// awaitReplay asks less often as time passes, so that a long replay does not use up the key's rate limit.
func awaitReplay(s *session, id string) (sdk.ReplayProgress, error) {
	status := statusLine{shown: time.Now()}
	defer status.clear()
	for gap := 100 * time.Millisecond; ; gap = min(2*gap, 2*time.Second) {
		r, err := s.api.ReplayProgress(s.ctx, id)
		if err != nil || r.Status != "running" {
			return r, interruptedOr(s.ctx, err)
		}
		status.show(fmt.Sprintf("Requeued %d so far", r.Requeued))
		if !clock.Sleep(s.ctx, gap) {
			return r, errInterrupted
		}
	}
}

type cancelBacklog struct {
	WebhookID
	Until moment `placeholder:"TIME" help:"Only those of events before this time, or older than an age such as 2h."`
	Consent
}

func (c *cancelBacklog) Run(s *session) error {
	which, question := sdk.Cancellation{Until: time.Time(c.Until)}, "Skip all pending deliveries of %s?"
	if !which.Until.IsZero() {
		question = "Skip the pending deliveries of %s from before " + cell(which.Until) + "?"
	}
	if err := c.ask(s, c.ID, question); err != nil {
		return err
	}
	which, err := s.api.CancelBacklog(s.ctx, c.ID, which)
	if err != nil {
		return err
	}
	return s.show(which, row("Skipping the pending deliveries from before "+cell(which.Until)))
}
