package client

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/sdk"
)

type tryTransform struct {
	Script  *string `arg:"" optional:"" name:"file" help:"JavaScript that defines handler(webhook); - for standard input. With --webhook, its script if not given."`
	Webhook *string `placeholder:"ID" help:"Take the format, the URL and the headers that are taken from this subscription."`

	Event   string `xor:"event" placeholder:"NAME" help:"The event's name."`
	Data    string `xor:"data" placeholder:"JSON|@FILE|-" help:"Its data; {} if not given."`
	Account string `xor:"account" help:"Its account."`
	EventID string `xor:"event,data,account" placeholder:"ID" help:"Take those three from a stored event. This needs the scope events:read."`

	Format      string `placeholder:"envelope|raw|cloudevents|slack|discord|teams" help:"The format of the body that the script gets; the default is that of a new subscription."`
	ReceiverURL string `placeholder:"URL" help:"The URL that the script sees. Nothing is sent to it."`
}

func (c *tryTransform) Help() string {
	return "It prints the request that the script asks for, and its console.log. Exits with 1 if the script fails.\n\nExamples:\n\n" +
		"\tsealpost webhooks try-transform slim.js --event invoice.paid --data '{\"total\":42}'\n" +
		"\tsealpost webhooks try-transform slim.js --webhook wh_… --event-id evt_…"
}

func (c *tryTransform) Run(s *session) error {
	trial, err := c.trial(s)
	if err != nil {
		return err
	}
	result, err := s.api.TryTransform(s.ctx, trial)
	if err != nil {
		return err
	}
	rows := [][]string{row("Method", result.Method), row("URL", result.URL)}
	for _, name := range slices.Sorted(maps.Keys(result.Headers)) {
		rows = append(rows, row("Header", name+": "+result.Headers[name]))
	}
	if result.Cancel {
		rows = [][]string{row("The script cancels the delivery, so nothing would be sent.")}
	}
	return cmp.Or(s.show(result, rows...), s.block("Body", result.Body), s.block("console.log", strings.Join(result.Logs, "\n")))
}

func (c *tryTransform) trial(s *session) (t sdk.TransformTrial, err error) {
	switch {
	case c.Script == nil && c.Webhook == nil:
		return t, usage("give the script's file, or --webhook for the script of a subscription")
	case c.Event == "" && c.EventID == "":
		return t, usage("give --event with --data, or --event-id for a stored event")
	}
	from := &files{ctx: s.ctx}
	from.claim("--data", c.Data)
	t = sdk.TransformTrial{Transform: from.script("the script", c.Script), Event: c.Event, Account: c.Account, Format: c.Format, URL: c.ReceiverURL}
	if from.err != nil {
		return t, from.err
	}
	if c.Webhook != nil {
		w, err := s.api.Webhook(s.ctx, *c.Webhook)
		if err != nil {
			return t, err
		}
		t.Transform, t.WebhookID = cmp.Or(t.Transform, orZero(w.Transform)), w.ID
		if t.Transform == "" {
			return t, usage("%s has no transform; give the file of one to try", w.ID)
		}
	}
	if c.EventID != "" {
		event, err := s.api.Event(s.ctx, c.EventID)
		t.Event, t.Data, t.Account = event.Event, event.Data, event.Account
		return t, err
	}
	if c.Data != "" {
		t.Data, err = readJSON(s.ctx, "data", c.Data)
	}
	return t, err
}
