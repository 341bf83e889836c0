package client

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/setting"
	"github.com/sealpost/sealpost/sdk"
	"github.com/sealpost/sealpost/subscriptions"
)

// WebhookSettings holds the flags that create and update share.
type WebhookSettings struct {
	Events      words    `aliases:"event" placeholder:"PATTERN,..." help:"Names, 'invoice.*', 'orders/*' or '*'. A comma within a name needs a backslash before it."`
	Description *string  `placeholder:"TEXT" help:"Free text."`
	Metadata    []string `sep:"none" placeholder:"NAME=VALUE" help:"A label of your own. Repeat for more; together they replace the present ones."`
	Status      *string  `help:"active, paused or disabled."`
	Header      []string `short:"H" sep:"none" placeholder:"'NAME: VALUE'" help:"Sent with each attempt. Repeat for more; together they replace the present ones."`
	Accounts    words    `aliases:"account" placeholder:"ACCOUNT,..." help:"Only events of these accounts."`
	Tags        words    `aliases:"tag" placeholder:"TAG,..." help:"Only events that have one of these tags."`
	Filter      *string  `placeholder:"CEL" help:"A condition over event, account and data."`

	// The help of these comes from the setting that the tag names; see [SettingsHelp].
	Format             *string  `setting:"format" placeholder:"envelope|raw|cloudevents|slack|discord|teams"`
	Ordered            *bool    `setting:"ordered" negatable:""`
	OrderedByKey       *bool    `setting:"ordered_by_key" negatable:""`
	MaxInFlight        *int     `setting:"max_in_flight" placeholder:"N"`
	RateLimitPerSecond *float64 `setting:"rate_limit_per_second" placeholder:"N"`
	AttemptTimeout     *span    `setting:"timeout_seconds" aliases:"timeout-seconds" placeholder:"TIME"`
	MaxAttempts        *int     `setting:"retry.max_attempts" placeholder:"N"`
	RetryInitial       *span    `setting:"retry.initial_seconds" placeholder:"TIME"`
	RetryMax           *span    `setting:"retry.max_seconds" placeholder:"TIME"`

	RequestSettings
}

// SettingsHelp gives each flag with a setting tag the description, limits and default of that setting.
func SettingsHelp() kong.Option {
	return kong.PostBuild(func(k *kong.Kong) error {
		help := map[string]string{"reset": "Restore the defaults of these: " + cell(resetNames()) + "."}
		for _, s := range setting.Of[subscriptions.Change]() {
			help[s.Name] = s.Help()
		}
		return kong.Visit(k.Model, func(visited kong.Visitable, next kong.Next) error {
			if flag, ok := visited.(*kong.Flag); ok && flag.Tag.Has("setting") {
				flag.Help = help[flag.Tag.Get("setting")]
			}
			return next(nil)
		})
	})
}

// settingRows returns the lines in which a subscription's settings are printed.
func settingRows(w sdk.Webhook) [][]string {
	return append([][]string{
		row("Description", w.Description), row("Metadata", w.Metadata), row("Headers", w.Headers),
		row("Accounts", accounts(w.Accounts)), row("Tags", w.Tags), row("Filter", w.Filter), row("Format", w.Format),
		row("Ordered", w.Ordered), row("Ordered by key", w.OrderedByKey), row("Max in flight", w.MaxInFlight),
		row("Requests a second", w.RateLimitPerSecond), row("Timeout", span(w.TimeoutSeconds).duration()),
		row("Retry", fmt.Sprintf("%d attempts, %s to %s apart",
			w.Retry.MaxAttempts, span(w.Retry.InitialSeconds).duration(), span(w.Retry.MaxSeconds).duration())),
	}, requestRows(w)...)
}

// read returns the settings as those of a new subscription.
func (f *WebhookSettings) read(from *files) (sdk.NewWebhook, error) {
	if f.hasZero() {
		return sdk.NewWebhook{}, usage("a limit, count or time must be above 0; `webhooks update --reset` restores a default")
	}
	if f.Tags != nil && len(f.Tags) == 0 {
		// As an unset shell variable leaves it. The server would take it for every event.
		return sdk.NewWebhook{}, usage("--tags names no tag; `webhooks update --reset tags` lets any event through")
	}
	metadata, metadataErr := pairs("metadata", "=", f.Metadata)
	headers, headerErr := pairs("header", ":=", f.Header)
	w := sdk.NewWebhook{
		Events: f.Events, Description: orZero(f.Description), Metadata: metadata, Status: orZero(f.Status), Headers: headers,
		Accounts: f.Accounts, Tags: f.Tags, Filter: orZero(f.Filter), Format: orZero(f.Format),
		Ordered: orZero(f.Ordered), OrderedByKey: orZero(f.OrderedByKey),
		MaxInFlight: orZero(f.MaxInFlight), RateLimitPerSecond: orZero(f.RateLimitPerSecond), TimeoutSeconds: int(orZero(f.AttemptTimeout)),
		Retry: sdk.RetryPolicy{
			MaxAttempts: orZero(f.MaxAttempts), InitialSeconds: int(orZero(f.RetryInitial)), MaxSeconds: int(orZero(f.RetryMax)),
		},
	}
	err := errors.Join(metadataErr, headerErr)
	if err == nil {
		err = f.addTo(&w, from)
	}
	return w, err
}

// hasZero is anyZero for all of the numbers.
func (f *WebhookSettings) hasZero() bool {
	for _, field := range reflect.ValueOf(f).Elem().Fields() {
		if v := reflect.Indirect(field); (v.CanInt() || v.CanFloat()) && v.IsZero() {
			return true
		}
	}
	return false
}

type createWebhook struct {
	Receiver string `arg:"" name:"receiver-url" help:"Where to send; @FILE or - keeps a chat service's URL out of the arguments. (--url is Sealpost's own address.)"`
	WebhookSettings
	Secret string `help:"The signing secret; generated if not given."`
}

func (c *createWebhook) Help() string {
	return "Example:\n\n\tsealpost webhooks create https://example.com/hooks --events 'invoice.*'"
}

func (c *createWebhook) Run(s *session) error {
	from := &files{ctx: s.ctx}
	receiver := from.secret("the receiver's URL", c.Receiver)
	w, err := c.read(from)
	if err != nil {
		return err
	}
	if len(w.Events) == 0 {
		return usage("--events is required, as in --events 'invoice.*', or --events '*' for all")
	}
	w.URL, w.Secret = receiver, c.Secret
	return s.webhook(s.api.CreateWebhook(s.ctx, w))
}

type updateWebhook struct {
	WebhookID
	ReceiverURL *string `placeholder:"URL|@FILE|-" help:"Where to send. (--url is Sealpost's own address.)"`
	WebhookSettings
	Reset words `placeholder:"NAME,..." setting:"reset"`
}

func (c *updateWebhook) Run(s *session, parent *webhooksCommand, command *kong.Context) error {
	// Whoever means the receiver by --url would send it their API key.
	if to, err := url.Parse(parent.URL); err == nil && typed(command, "url") && parent.URL != os.Getenv("SEALPOST_URL") &&
		!slices.Contains([]string{"", "v1"}, strings.Trim(to.Path, "/")) {
		return usage("--url is Sealpost's own address, and the receiver's is --receiver-url; " +
			"if Sealpost is served under that path, give it as SEALPOST_URL")
	}
	change, err := c.change(&files{ctx: s.ctx})
	if err != nil {
		return err
	}
	if change == (sdk.WebhookChange{}) {
		return usage("nothing to change; `sealpost webhooks update --help` lists the flags")
	}
	return s.webhook(s.api.UpdateWebhook(s.ctx, c.ID, change))
}

func (c *updateWebhook) change(from *files) (sdk.WebhookChange, error) {
	receiver := from.secret("--receiver-url", orZero(c.ReceiverURL))
	w, err := c.read(from)
	if err == nil {
		err = c.applyResets(partResets(&w))
	}
	if err != nil {
		return sdk.WebhookChange{}, err
	}
	change := sdk.WebhookChange{
		URL: setIf(c.ReceiverURL != nil, receiver), Description: field(c.Description), Status: field(c.Status), Filter: field(c.Filter),
		Format: field(c.Format), Ordered: field(c.Ordered), OrderedByKey: field(c.OrderedByKey),
		MaxInFlight: field(c.MaxInFlight), RateLimitPerSecond: field(c.RateLimitPerSecond),
		Events: setIf(w.Events != nil, w.Events), Accounts: setIf(w.Accounts != nil, w.Accounts), Tags: setIf(w.Tags != nil, w.Tags),
		Metadata: setIf(w.Metadata != nil, w.Metadata), Headers: setIf(w.Headers != nil, w.Headers),
		TimeoutSeconds: setIf(w.TimeoutSeconds != 0, w.TimeoutSeconds), Retry: setIf(w.Retry != sdk.RetryPolicy{}, w.Retry),
		Transform: setIf(w.Transform != "", w.Transform), Batch: field(w.Batch), Signatures: setIf(w.Signatures != nil, w.Signatures),
		OAuth2: field(w.OAuth2), TLS: setIf(w.TLS != sdk.TLSChange{}, w.TLS),
	}
	err = c.applyResets(resets(&change))
	return change, err
}

// applyResets calls those of the functions that --reset names.
func (c *updateWebhook) applyResets(known map[string]func() bool) error {
	for _, typed := range c.Reset {
		name := strings.NewReplacer("_", "-", ".", "-").Replace(strings.ToLower(typed))
		if !slices.Contains(resetNames(), name) {
			return usage("--reset: %q is not one of %s", typed, cell(resetNames()))
		}
		if apply := known[name]; apply != nil && !apply() {
			return usage("%s is both set and reset", typed)
		}
	}
	return nil
}

// resets has a function for each setting that --reset takes.
func resets(change *sdk.WebhookChange) map[string]func() bool {
	return map[string]func() bool{
		"description": reset(&change.Description), "metadata": reset(&change.Metadata), "headers": reset(&change.Headers),
		"accounts": reset(&change.Accounts), "tags": reset(&change.Tags), "filter": reset(&change.Filter), "format": reset(&change.Format),
		"ordered": reset(&change.Ordered), "ordered-by-key": reset(&change.OrderedByKey),
		"max-in-flight": reset(&change.MaxInFlight), "retry": reset(&change.Retry),
		"rate-limit-per-second": reset(&change.RateLimitPerSecond), "attempt-timeout": reset(&change.TimeoutSeconds),
		"transform": reset(&change.Transform), "batch": reset(&change.Batch), "signatures": reset(&change.Signatures),
		"oauth2": reset(&change.OAuth2), "tls": reset(&change.TLS),
	}
}

func resetNames() []string {
	all := resets(&sdk.WebhookChange{})
	maps.Copy(all, partResets(&sdk.NewWebhook{}))
	return slices.Sorted(maps.Keys(all))
}

func setIf[T any](given bool, value T) sdk.Field[T] {
	if !given {
		return sdk.Field[T]{}
	}
	return sdk.Set(value)
}

// reset returns a function that resets the field, and reports whether it was free.
func reset[T any](f *sdk.Field[T]) func() bool {
	free := *f == sdk.Field[T]{}
	return func() bool {
		*f = sdk.Reset[T]()
		return free
	}
}
