package client

import (
	"cmp"
	"errors"
	"math"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

type webhooksCommand struct {
	Connection
	List             listWebhooks     `cmd:"" aliases:"ls" help:"List subscriptions."`
	Show             showWebhook      `cmd:"" aliases:"get" help:"Show a subscription."`
	Create           createWebhook    `cmd:"" help:"Create a subscription, and print its signing secret."`
	Update           updateWebhook    `cmd:"" help:"Change a subscription. What is not named stays as it is."`
	Pause            pauseWebhook     `cmd:"" help:"Hold its deliveries."`
	Resume           resumeWebhook    `cmd:"" help:"Make a paused or disabled subscription active."`
	Delete           deleteWebhook    `cmd:"" help:"Delete a subscription. Its log stays."`
	Test             testWebhook      `cmd:"" help:"Send webhook.test, or an event type's example, now. Exits with 1 if the receiver does not take it."`
	TryTransform     tryTransform     `cmd:"" help:"Run a transform on an event, and send nothing."`
	Secret           showSecret       `cmd:"" help:"Print its signing secret. This needs the scope webhook-secrets:read."`
	RotateSecret     rotateSecret     `cmd:"" help:"Replace its signing secret, and print the new one."`
	DeleteOldSecrets deleteOldSecrets `cmd:"" help:"End a rotation's overlap now."`
	Replay           replayWebhook    `cmd:"" help:"Send a period's failed and skipped deliveries again."`
	ShowReplay       showReplay       `cmd:"" help:"Show how far a replay has got."`
	Cancel           cancelBacklog    `cmd:"" help:"Skip its pending deliveries."`
	Stats            webhookStats     `cmd:"" help:"Show its counts, latency and backlog."`
}

// WebhookID holds the argument that names a subscription.
type WebhookID struct {
	ID string `arg:"" help:"The subscription's id, wh_…"`
}

type listWebhooks struct{ Paging }

func (c *listWebhooks) Run(s *session) error {
	return list(s, c.Paging, view[sdk.Webhook]{
		"subscriptions", []string{"ID", "STATUS", "HEALTH", "URL", "EVENTS", "WAITING", "DESCRIPTION"},
		func(w sdk.Webhook) []string {
			return row(w.ID, w.Status, w.Health, short(w.URL), short(w.Events), orZero(w.Waiting).Reason, short(w.Description))
		},
	}, s.api.Webhooks())
}

func (p printer) webhook(w sdk.Webhook, err error) error {
	if err != nil {
		return err
	}
	rows := [][]string{row("ID", w.ID), row("URL", w.URL), row("Events", w.Events), row("Status", w.Status), row("Health", w.Health)}
	if w.Waiting != nil {
		rows = append(rows, row("Waiting", explainWaiting(*w.Waiting)))
	}
	rows = append(append(rows, settingRows(w)...), row("Created", w.CreatedAt), row("Updated", w.UpdatedAt))
	if w.DisabledAt != nil {
		rows = append(rows, row("Disabled", cell(w.DisabledAt)+" "+cell(w.DisabledReason)))
	}
	for _, old := range w.OldSecrets {
		rows = append(rows, row("Old secret expires", old.ExpiresAt))
	}
	if w.Secret != "" {
		rows = append(rows, row("Secret", w.Secret))
	}
	return cmp.Or(p.show(w, rows...), p.block("Transform", orZero(w.Transform)))
}

type showWebhook struct{ WebhookID }

func (c *showWebhook) Run(s *session) error { return s.webhook(s.api.Webhook(s.ctx, c.ID)) }

type pauseWebhook struct{ WebhookID }

func (c *pauseWebhook) Run(s *session) error {
	return s.webhook(s.api.UpdateWebhook(s.ctx, c.ID, sdk.WebhookChange{Status: sdk.Set("paused")}))
}

type resumeWebhook struct{ WebhookID }

func (c *resumeWebhook) Run(s *session) error {
	return s.webhook(s.api.UpdateWebhook(s.ctx, c.ID, sdk.WebhookChange{Status: sdk.Set("active")}))
}

type deleteWebhook struct {
	WebhookID
	Consent
}

func (c *deleteWebhook) Run(s *session) error {
	return c.remove(s, c.ID, "Delete %s and skip its pending deliveries?", "deleted", s.api.DeleteWebhook)
}

type testWebhook struct {
	WebhookID
	Event *string `placeholder:"NAME" help:"Send this event type's example from the catalogue. In the live environment that needs the scope webhook-secrets:read."`
}

func (c *testWebhook) Run(s *session) error {
	var d sdk.DeliveryDetail
	var err error
	if c.Event == nil {
		d, err = s.api.TestWebhook(s.ctx, c.ID)
	} else {
		d, err = s.api.SendExample(s.ctx, c.ID, *c.Event)
	}
	if err = s.delivery(d, err); err == nil && d.Status != "succeeded" {
		return errors.New("the receiver did not take the test event")
	}
	return err
}

type showSecret struct{ WebhookID }

func (c *showSecret) Run(s *session) error {
	secret, err := s.api.WebhookSecret(s.ctx, c.ID)
	if err != nil {
		return err
	}
	return s.show(map[string]string{"secret": secret}, row(secret))
}

type rotateSecret struct {
	WebhookID
	Overlap span   `default:"24h" help:"How long the present secret goes on signing, up to 7d; 0 retires every older secret now."`
	Secret  string `help:"The new secret; generated if not given."`
}

func (c *rotateSecret) Run(s *session) error {
	rotated, err := s.api.RotateSecretAndKey(s.ctx, c.ID, sdk.SecretRotation{Secret: c.Secret, OverlapSeconds: new(int(c.Overlap))})
	if err != nil {
		return err
	}
	if rotated.PublicKey != "" && !s.json {
		inform("The key pair has changed too. The new public key is %s", rotated.PublicKey) // scripts take all of the output for the secret
	}
	return s.show(rotated, row(rotated.Secret))
}

type deleteOldSecrets struct {
	WebhookID
	Consent
}

func (c *deleteOldSecrets) Run(s *session) error {
	return c.remove(s, c.ID, "Stop signing with the old secrets of %s?", "old secrets deleted", s.api.DeleteOldSecrets)
}

type webhookStats struct {
	WebhookID
	Since moment `placeholder:"TIME" help:"A time, or an age such as 7d; 24h if not given."`
}

func (c *webhookStats) Run(s *session) error {
	stats, err := s.api.Stats(s.ctx, c.ID, time.Time(c.Since))
	if err != nil {
		return err
	}
	if s.json {
		return s.show(stats)
	}
	var rows [][]string
	for _, bucket := range stats.Buckets {
		if busy(bucket.Figures) {
			rows = append(rows, figures(cell(bucket.Start), bucket.Figures))
		}
	}
	table := s.table("FROM", "SUCCEEDED", "FAILED", "SKIPPED", "PENDING", "ATTEMPTS", "P50 MS", "P95 MS", "P99 MS", "BACKLOG", "RETRYING")
	if err := table.Write(append(rows, figures("all since "+cell(stats.Since), stats.Figures))...); err != nil || stats.Backlog == 0 {
		return err
	}
	return s.table().Write(row("The oldest pending delivery has waited", span(stats.BacklogAgeSeconds).duration()))
}

func busy(f sdk.Figures) bool {
	total := f.Backlog + f.Attempts["succeeded"] + f.Attempts["failed"]
	for _, count := range f.Counts {
		total += count
	}
	return total > 0
}

func figures(from string, f sdk.Figures) []string {
	cells := row(from, f.Counts["succeeded"], f.Counts["failed"], f.Counts["skipped"], f.Counts["pending"],
		f.Attempts["succeeded"]+f.Attempts["failed"])
	for _, name := range []string{"p50", "p95", "p99"} {
		ms := f.LatencyMS[name]
		if ms != nil {
			ms = new(math.Round(*ms*10) / 10)
		}
		cells = append(cells, cell(ms))
	}
	return append(cells, cell(f.Backlog), cell(f.Retrying))
}
