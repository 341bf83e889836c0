package console

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

const starterScript = `function handler(webhook) {
  // Change webhook.payload here.
  return webhook;
}
`

// transformPage is the editor of a subscription's script.
type transformPage struct {
	subscriptionRow
	samples
	// Trial is nil until the script has been tried.
	Trial *trial
}

// trial is what a script has made of one event.
type trial struct {
	subscriptions.TransformResult
	Event       string
	Data, Shown jsonView
	// Fault is why the script failed. Line is where, or 0, and Source is the text of that line.
	Fault, Source string
	Line          int
}

func (req *request) editTransform() error {
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	p := transformPage{subscriptionRow: sub}
	stored := *cmp.Or(sub.Transform, new(""))
	if p.samples, err = req.samples(sub, req.form.text("sample")); err != nil {
		return err
	}
	req.start(url.Values{
		"transform": {cmp.Or(stored, starterScript)}, seenField: {digest("transform", stored)},
		"sample": {p.Samples[0].Value}, "event": {p.typedName}, "data": {"{}"},
	})
	show := func() error { return req.render("transform", "Transform", p) }
	return req.submit(func() (err error) {
		if req.form.text("do") == "save" {
			return req.saveTransform(sub, stored)
		}
		if p.Trial, err = req.tryTransform(sub); err != nil {
			return err
		}
		return show()
	}, show)
}

func (req *request) saveTransform(sub subscriptionRow, stored string) error {
	f := req.form
	if now := digest("transform", stored); !f.saw(now) && digest("transform", f.exact("transform")) != now {
		f.values.Set(seenField, now)
		return fault.New(fault.Conflict, "the stored script has changed since you opened this page; save again to replace it with this one").At("transform")
	}
	saved, err := req.Subscriptions.Update(req.ctx, req.space, sub.ID,
		subscriptions.Change{Transform: patch.Set(f.exact("transform")), MaySign: req.caller.Can(access.WebhookSecretsRead)})
	if err != nil {
		return err
	}
	text := "Transform saved."
	if saved.UpdatedAt.Equal(sub.UpdatedAt) {
		text = "Nothing changed."
	} else if saved.Transform == nil {
		text = "Transform removed."
	}
	return req.redirectWith(subscriptionPath(sub.ID), flash{Text: text})
}

// tryTransform returns a fault of the script as a result, and any other as an error.
func (req *request) tryTransform(sub subscriptionRow) (*trial, error) {
	if req.form.text("transform") == "" {
		return nil, fault.Invalid("transform", "is empty, so there is nothing to try; without a script, each request is sent as it is")
	}
	asked, err := req.sample(sub, req.form.text("sample"))
	if err != nil {
		return nil, err
	}
	asked.Transform, asked.WebhookID = req.form.exact("transform"), sub.ID
	t := &trial{Event: asked.Event, Data: showJSON(string(asked.Data), maxShown)}
	t.TransformResult, err = req.Subscriptions.TryTransform(req.ctx, req.space, asked)
	if known := fault.As(err); known != nil && known.Field == "transform" {
		t.Fault = known.Message
		_, _ = fmt.Sscanf(t.Fault, "line %d:", &t.Line) // it stays 0 for a fault without a place
		if lines := strings.Split(asked.Transform, "\n"); t.Line > 0 && t.Line <= len(lines) {
			t.Source = shorten(strings.TrimSpace(lines[t.Line-1]), 300)
		}
		return t, nil
	} else if err != nil {
		return nil, err
	}
	t.Shown = showJSON(t.Body, maxShown)
	return t, nil
}
