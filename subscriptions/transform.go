package subscriptions

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const maxTransformBytes = 50 << 10

var errScriptScope = &fault.Error{
	Code: fault.InsufficientScope, Field: "transform", RequiredScope: "webhook-secrets:read",
	Message: "changing it needs the scope webhook-secrets:read, because whatever a script returns is signed",
}

// changedScript returns the script after a change, which is nil for a blank one, and whether it differs.
// A browser turns a script's line breaks into CRLF, which is no difference.
func changedScript(old *string, change patch.Field[string]) (script *string, differs bool) {
	plain := func(text string) string { return strings.TrimSpace(strings.ReplaceAll(text, "\r\n", "\n")) }
	switch {
	case !change.Present || plain(change.Value) == plain(orElse(old, "")):
		return old, false
	case plain(change.Value) == "":
		return nil, true
	}
	return &change.Value, true
}

func checkScriptText(source string) error {
	if len(source) > maxTransformBytes {
		return fault.Invalid("transform", "is larger than 50 KiB")
	}
	return fault.CheckText("transform", source, maxTransformBytes)
}

// checkTransform compiles a new script and runs its top level. It may wait for the sandbox, so it must not
// be called in a transaction.
func (s *Store) checkTransform(ctx context.Context, tenant string, source *string) error {
	if source == nil {
		return nil
	}
	if err := checkScriptText(*source); err != nil {
		return err
	}
	results, err := s.cfg.Sandbox.Transform(ctx, tenant, sandbox.NewScript(*source), []sandbox.Input{{}})
	if err == nil && results[0].Outcome != sandbox.Passed {
		return fault.Invalid("transform", "%s", results[0].Message)
	}
	return err
}

// newTransform prepares the subscription's script. Hidden is as in outgoing.Transform.
func (s *Store) newTransform(tenant string, sub *Subscription, hidden string) *outgoing.Transform {
	before, _, after := splitUserinfo(sub.URL)
	return &outgoing.Transform{
		Sandbox: s.cfg.Sandbox, Tenant: tenant, Script: sandbox.NewScript(*sub.Transform),
		URL: before + after, Hidden: hidden, Taken: s.headerOwners(sub).Takes,
	}
}

// TransformTrial asks what a script makes of an event.
type TransformTrial struct {
	Transform string          `json:"transform" required:"true"`
	Event     string          `json:"event" required:"true" doc:"The event's name."`
	Data      json.RawMessage `json:"data" doc:"The event's data; {} if left out."`
	Account   string          `json:"account"`
	WebhookID string          `json:"webhook_id" doc:"The subscription that the script is for. It gives the format, the URL, and the headers that the script may not set."`
	Format    string          `json:"format" enumName:"SubscriptionFormat" doc:"Replaces the subscription's, or the server's default."`
	URL       string          `json:"url" doc:"Replaces the subscription's. Nothing is sent to it."`
}

// TransformResult is the request that a script has asked for.
type TransformResult struct {
	Method  string            `json:"method" enum:"POST,PUT"`
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers" doc:"Those that the script has added."`
	Body    string            `json:"body" doc:"Empty if the script has cancelled the delivery."`
	Cancel  bool              `json:"cancel"`
	Logs    []string          `json:"logs" nullable:"false" doc:"The first 100 lines of console.log."`
}

// TryTransform runs a script and sends nothing. A fault of the script is an error in the field transform,
// and the result then has only its Logs.
func (s *Store) TryTransform(ctx context.Context, space tenancy.Space, t TransformTrial) (TransformResult, error) {
	sub := Subscription{URL: "https://receiver.example/webhooks", Format: s.Defaults().Format}
	if t.WebhookID != "" {
		stored, err := find(ctx, s.cfg.DB, space, t.WebhookID, "")
		if err != nil {
			return TransformResult{}, err
		}
		sub = stored.Subscription
	}
	sub.Transform, sub.URL = &t.Transform, cmp.Or(strings.TrimSpace(t.URL), sub.URL)
	sub.Format = cmp.Or(strings.ToLower(strings.TrimSpace(t.Format)), sub.Format)
	to, err := netguard.ParseDestination(sub.URL)
	if err != nil {
		return TransformResult{}, fault.Invalid("url", "%v", err)
	}
	if !slices.Contains(formats, sub.Format) {
		return TransformResult{}, fault.Invalid("format", "must be one of: %s", strings.Join(formats, ", "))
	}
	if err := cmp.Or(checkScriptText(t.Transform), eventname.Check("event", t.Event)); err != nil {
		return TransformResult{}, err
	}
	hidden := ""
	if sub.isChat() {
		sub.URL, hidden = maskPath(sub.URL), "/"
	}
	if len(t.Data) == 0 {
		t.Data = []byte("{}")
	}
	transform := s.newTransform(space.Tenant, &sub, hidden)
	trial, err := transform.Try(ctx, outgoing.Event{ID: ids.NewLong(), Name: t.Event, Account: t.Account, Format: sub.Format, Tenant: space.Tenant}, t.Data)
	if err != nil {
		return TransformResult{}, err
	}
	result := TransformResult{Logs: append([]string{}, trial.Logs...)}
	if trial.Fault != nil {
		return result, fault.Invalid("transform", "%v", trial.Fault)
	}
	result.Method, result.URL, result.Headers = cmp.Or(trial.Edits.Method, http.MethodPost), transform.URL, map[string]string{}
	result.Body, result.Cancel = string(trial.Body), trial.Body == nil
	if trial.Edits.ShownURI != "" {
		result.URL = to.URL.Scheme + "://" + to.Authority + trial.Edits.ShownURI
	}
	for _, header := range trial.Edits.Headers {
		result.Headers[header[0]] = header[1]
	}
	return result, nil
}
