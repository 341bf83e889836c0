package console

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/setting"
	"github.com/sealpost/sealpost/subscriptions"
)

// seenField holds a digest of each field as the edit form first showed it. Only the fields that
// differ from it are saved, so that a form undoes nothing that changed while it was open, and a
// browser's rewriting of line ends changes nothing.
const seenField = "seen"

// simpleSettings are filled, read and drawn from their declaration alone.
var simpleSettings = setting.Of[subscriptions.Change]()

// otherSettings says how each further field is filled from a subscription and read into a change.
var otherSettings = []struct {
	name  string
	write func(subscriptions.Subscription) string
	read  func(f *form, name string, c *subscriptions.Change)
}{
	{"url", func(s subscriptions.Subscription) string { return s.URL },
		func(f *form, name string, c *subscriptions.Change) { c.URL = patch.Set(f.text(name)) }},
	{"description", func(s subscriptions.Subscription) string { return s.Description },
		func(f *form, name string, c *subscriptions.Change) { c.Description = patch.Set(f.text(name)) }},
	{"status", func(s subscriptions.Subscription) string { return s.Status },
		func(f *form, name string, c *subscriptions.Change) { c.Status = f.word(name) }},
	{"filter", func(s subscriptions.Subscription) string { return *cmp.Or(s.Filter, new("")) },
		func(f *form, name string, c *subscriptions.Change) { c.Filter = patch.Set(f.exact(name)) }},
	{"accounts", func(s subscriptions.Subscription) string { return writeList(s.Accounts) },
		func(f *form, name string, c *subscriptions.Change) { c.Accounts = patch.Set(f.list(name)) }},
	{"tags", func(s subscriptions.Subscription) string { return writeList(s.Tags) },
		func(f *form, name string, c *subscriptions.Change) { c.Tags = patch.Set(f.list(name)) }},
	{"headers", func(s subscriptions.Subscription) string { return writePairs(s.Headers, ": ") },
		func(f *form, name string, c *subscriptions.Change) {
			c.Headers = patch.Set(f.pairs(name, ":", "X-Token: abc123"))
		}},
	{"metadata", func(s subscriptions.Subscription) string { return writePairs(s.Metadata, "=") },
		func(f *form, name string, c *subscriptions.Change) {
			c.Metadata = patch.Set(f.pairs(name, "=", "team=billing"))
		}},
}

func digest(name, value string) string {
	return fmt.Sprintf("%.12x", sha256.Sum256([]byte(name+"="+lineEnds.Replace(value))))
}

func eventsDigest(patterns []string) string {
	return digest("events", strings.Join(slices.Compact(slices.Sorted(slices.Values(patterns))), "\n"))
}

// subscriptionValues fills the form. Patterns that the picker offers no box for go into the text field.
func subscriptionValues(sub subscriptions.Subscription, picker []eventGroup) url.Values {
	values := url.Values{}
	seen := []string{eventsDigest(sub.Events), signaturesDigest(sub.Signatures)}
	fill := func(name, value string) {
		values.Set(name, value)
		seen = append(seen, digest(name, value))
	}
	for _, s := range otherSettings {
		fill(s.name, s.write(sub))
	}
	for _, s := range simpleSettings {
		fill(s.Name, s.Text(&sub))
	}
	for name, value := range requestValues(sub) {
		fill(name, value)
	}
	boxes, lines := signatureValues(sub.Signatures)
	values["signatures"], values["signature_headers"] = boxes, []string{strings.Join(lines, "\n")}
	if sub.ID != "" {
		slices.Sort(seen)
		values.Set(seenField, strings.Join(seen, " "))
	}
	var others []string
	for _, pattern := range sub.Events {
		if offers(picker, pattern) {
			values.Add("picked", pattern)
		} else {
			others = append(others, pattern)
		}
	}
	values.Set("events", writePatterns(others))
	return values
}

// saw reports whether the digest is that of a field as the form first showed it.
func (f *form) saw(digest string) bool {
	return slices.Contains(strings.Fields(f.text(seenField)), digest)
}

func (f *form) changed(name string) bool { return !f.saw(digest(name, f.exact(name))) }

// change reads the fields that the visitor changed.
func (f *form) change() subscriptions.Change {
	c := subscriptions.Change{Secret: f.secret()}
	if f.values.Has("transform") { // only the form of a new subscription has it
		c.Transform = patch.Set(f.exact("transform"))
	}
	f.readRequest(&c)
	for _, s := range otherSettings {
		if f.changed(s.name) {
			s.read(f, s.name, &c)
		}
	}
	for _, s := range simpleSettings {
		if !f.changed(s.Name) {
			continue
		}
		if wrong := s.Read(&c, f.text(s.Name)); wrong != nil {
			f.refuse(wrong)
		}
	}
	var events []string
	for _, pattern := range slices.Concat(f.values["picked"], readPatterns(f.exact("events"))) {
		if !slices.Contains(events, pattern) && len(events) <= maxPicked {
			events = append(events, pattern)
		}
	}
	if events == nil {
		f.refuse(fault.Invalid("events", "choose at least one event, or type its name"))
	} else if !f.saw(eventsDigest(events)) {
		c.Events = patch.Set(events)
	}
	return c
}

// maxPicked is more patterns than a subscription can hold; reading stops there, and the store refuses them.
const maxPicked = 2000

func (f *form) word(name string) patch.Field[string] {
	return patch.Field[string]{Present: true, Null: f.text(name) == "", Value: f.text(name)}
}

// secret leaves a blank secret to be generated.
func (f *form) secret() patch.Field[string] { return f.word("secret") }

// SettingsLeft returns the simple settings that the page has not drawn by hand so far.
func (f *form) SettingsLeft() []setting.Setting {
	return slices.DeleteFunc(slices.Clone(simpleSettings), func(s setting.Setting) bool { return f.shown[s.Name] })
}

// Setting describes the control of a simple setting that is a number or a word.
func (f *form) Setting(s setting.Setting) field {
	control := f.Field(s.Name, s.Label, "inputmode", "numeric", "hint", s.Limits())
	if s.Kind == reflect.Float64 {
		control.With["inputmode"] = "decimal"
	}
	if s.Initial == "" {
		control.With["placeholder"] = "No limit"
	}
	for _, word := range s.Choices {
		control.Choices, control.With["hint"] = append(control.Choices, choice{word, word}), s.Doc
	}
	return control
}

// eventGroup is the catalogue's types that share the first part of their names. Pattern covers
// them all, and is empty for the types whose name has one part.
type eventGroup struct {
	Pattern string
	Types   []catalogue.EventType
}

func (req *request) eventGroups() (groups []eventGroup, err error) {
	types, err := all(func(p page.Request) (page.Page[catalogue.EventType], error) { return req.Catalogue.List(req.ctx, p) })
	index := map[string]int{}
	for _, t := range types {
		pattern := family(t.Name)
		if _, known := index[pattern]; !known {
			index[pattern], groups = len(groups), append(groups, eventGroup{Pattern: pattern})
		}
		groups[index[pattern]].Types = append(groups[index[pattern]].Types, t)
	}
	return groups, err
}

func offers(picker []eventGroup, pattern string) bool {
	return pattern == "*" || slices.ContainsFunc(picker, func(g eventGroup) bool {
		return g.Pattern == pattern || slices.ContainsFunc(g.Types, func(t catalogue.EventType) bool { return t.Name == pattern })
	})
}

type subscriptionForm struct {
	subscriptionRow
	Picker  []eventGroup
	Formats []choice
	Schemes []signingScheme
}

func (req *request) subscriptionForm(title string, sub subscriptions.Subscription, save func(subscriptions.Change) error) error {
	picker, err := req.eventGroups()
	if err != nil {
		return err
	}
	req.start(subscriptionValues(sub, picker))
	return req.submit(func() error {
		change := req.form.change()
		if err := req.form.err(); err != nil {
			return err
		}
		change.MaySign = req.caller.Can(access.WebhookSecretsRead)
		return placeSignatureFault(save(change), change.Signatures.Apply(sub.Signatures, nil))
	}, func() error {
		return req.render("subscription-form", title, subscriptionForm{subscriptionRow{Subscription: sub}, picker, formats, signingSchemes})
	})
}

func (req *request) newSubscription() error {
	blank := req.Subscriptions.Defaults()
	blank.Accounts = req.space.Accounts
	return req.subscriptionForm("New subscription", blank, func(change subscriptions.Change) error {
		sub, err := req.Subscriptions.Create(req.ctx, req.space, change)
		if err != nil {
			return err
		}
		return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "Subscription created.", Secret: sub.Secret})
	})
}

func (req *request) editSubscription() error {
	sub, err := req.subscription()
	if err != nil {
		return err
	}
	return req.subscriptionForm("Edit subscription", sub.Subscription, func(change subscriptions.Change) error {
		saved, err := req.Subscriptions.Update(req.ctx, req.space, sub.ID, change)
		if err != nil {
			return err
		}
		if saved.UpdatedAt.Equal(sub.UpdatedAt) {
			return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "Nothing changed."})
		}
		return req.redirectWith(subscriptionPath(sub.ID), flash{Text: "Changes saved."})
	})
}
