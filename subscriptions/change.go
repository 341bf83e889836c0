package subscriptions

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/tag"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	maxPatterns      = 500
	maxDescription   = 4096
	maxMetadataKeys  = 100
	maxMetadataKey   = 256
	maxMetadataValue = 4096
)

// apply makes the change to r, or returns the first fault in it. The filter and the transform have
// passed checkLogic.
func (s *Store) apply(space tenancy.Space, r *record, c Change) error {
	r.Description = c.Description.Apply(r.Description, "")
	r.Metadata = c.Metadata.Apply(r.Metadata, nil)
	r.Accounts = c.Accounts.Apply(r.Accounts, nil)
	r.applyFilter(c.Filter)
	r.Transform, _ = changedScript(r.Transform, c.Transform)
	if r.Metadata == nil {
		r.Metadata = map[string]string{}
	}
	if c.Format.Null {
		c.Format = patch.Set(s.Defaults().Format)
	}
	var simpleErr error // these come first, because the format decides what the URL is
	for _, simple := range simpleSettings {
		simpleErr = cmp.Or(simpleErr, simple.Apply(&r.Subscription, &c))
	}
	return cmp.Or(
		s.applyDestination(space, r, c),
		r.applyEvents(c.Events),
		r.applyTags(c.Tags),
		r.applyStatus(strings.ToLower(strings.TrimSpace(c.Status.Apply(r.Status, Active)))),
		fault.CheckText("description", r.Description, maxDescription),
		checkMetadata(r.Metadata),
		checkAccounts(space, r.Accounts),
		simpleErr,
		r.checkOrder(c),
		r.applyBatch(c.Batch),
		s.applySignatures(r, c.Signatures),
	)
}

// checkOrder refuses both kinds of order at once. It blames a field that the change names.
func (r *record) checkOrder(c Change) error {
	if !r.Ordered || !r.OrderedByKey {
		return nil
	}
	field, other := "ordered_by_key", "ordered"
	if !c.OrderedByKey.Present {
		field, other = other, field
	}
	return fault.Invalid(field, "cannot be combined with %s; turn %[1]s off in the same request", other)
}

func (r *record) applyEvents(change patch.Field[[]string]) error {
	patterns := slices.Clone(change.Apply(r.Events, nil))
	switch {
	case len(patterns) == 0:
		return fault.Invalid("events", `is required: a list of names, "invoice.*" or "*"`)
	case len(patterns) > maxPatterns:
		return fault.Invalid("events", `holds more than %d patterns; cover a family with "invoice.*"`, maxPatterns)
	}
	for i, pattern := range patterns {
		patterns[i] = strings.TrimSpace(pattern)
		if err := eventname.CheckPattern("events", patterns[i]); err != nil {
			return err
		}
	}
	r.Events = patterns
	return nil
}

func (r *record) applyTags(change patch.Field[[]string]) (err error) {
	r.Tags, err = tag.Clean("tags", change.Apply(r.Tags, nil), tag.MaxPerSubscription)
	return err
}

func (r *record) applyStatus(status string) error {
	if allowed := []string{Active, Paused, Disabled}; !slices.Contains(allowed, status) {
		return fault.Invalid("status", "must be one of: %s", strings.Join(allowed, ", "))
	}
	switch {
	case status == r.Status:
	case status == Disabled:
		r.disable("Disabled on request.")
	case r.Status == Disabled:
		r.Health, r.DisabledReason, r.DisabledAt, r.judgedSince = Healthy, nil, nil, now()
	}
	r.Status = status
	return nil
}

func (r *record) disable(reason string) {
	r.Status, r.DisabledReason, r.DisabledAt = Disabled, &reason, new(now())
}

func (r *record) applyFilter(change patch.Field[string]) {
	if change.Present {
		r.Filter = nil
	}
	if strings.TrimSpace(change.Value) != "" {
		r.Filter = &change.Value
	}
}

func checkMetadata(metadata map[string]string) error {
	if len(metadata) > maxMetadataKeys {
		return fault.Invalid("metadata", "holds more than %d keys", maxMetadataKeys)
	}
	for key, value := range metadata {
		if err := cmp.Or(
			fault.CheckText("metadata", key, maxMetadataKey),
			fault.CheckText("metadata", value, maxMetadataValue),
		); err != nil {
			return err
		}
	}
	return nil
}

func checkAccounts(space tenancy.Space, accounts []string) error {
	if err := tenancy.CheckAccounts("accounts", accounts); err != nil {
		return err
	}
	if !space.Permits(accounts) {
		return fault.New(fault.AccountNotPermitted, "this key may subscribe only to its own accounts: %s",
			strings.Join(space.Accounts, ", ")).At("accounts")
	}
	return nil
}

// now is rounded so that a time reads back from the database as it was written.
func now() time.Time { return clock.Now().UTC().Truncate(time.Microsecond) }
