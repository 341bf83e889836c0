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
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	maxPatterns       = 500
	maxDescription    = 4096
	maxMetadataKeys   = 100
	maxMetadataKey    = 256
	maxMetadataValue  = 4096
	maxInFlight       = 256
	maxTimeoutSeconds = 60
	maxAttempts       = 50
	maxDelaySeconds   = 86400
	minRate, maxRate  = 0.01, 100_000
)

// apply makes the change to r, or returns the first fault in it. The filter has passed checkFilter.
func (s *Store) apply(space tenancy.Space, r *record, c Change) error {
	def := Defaults()
	r.Description = c.Description.Apply(r.Description, "")
	r.Metadata = c.Metadata.Apply(r.Metadata, def.Metadata)
	r.Accounts = c.Accounts.Apply(r.Accounts, nil)
	r.Format = word(c.Format.Apply(r.Format, def.Format))
	r.Ordered = c.Ordered.Apply(r.Ordered, false)
	r.MaxInFlight = c.MaxInFlight.Apply(r.MaxInFlight, def.MaxInFlight)
	r.TimeoutSeconds = c.TimeoutSeconds.Apply(r.TimeoutSeconds, def.TimeoutSeconds)
	r.applyFilter(c.Filter)
	if r.Metadata == nil {
		r.Metadata = def.Metadata
	}
	return cmp.Or(
		s.applyDestination(space, r, c),
		r.applyEvents(c.Events),
		r.applyStatus(word(c.Status.Apply(r.Status, Active))),
		r.applyRate(c.RateLimitPerSecond),
		r.applyRetry(c.Retry),
		fault.CheckText("description", r.Description, maxDescription),
		checkMetadata(r.Metadata),
		checkAccounts(space, r.Accounts),
		checkWord("format", r.Format, FormatEnvelope, FormatRaw),
		checkRange("max_in_flight", r.MaxInFlight, maxInFlight),
		checkRange("timeout_seconds", r.TimeoutSeconds, maxTimeoutSeconds),
	)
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

func (r *record) applyStatus(status string) error {
	if err := checkWord("status", status, Active, Paused, Disabled); err != nil {
		return err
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

func (r *record) applyRate(change patch.Field[float64]) error {
	if change.Present {
		r.RateLimitPerSecond = nil
	}
	if !change.Given() {
		return nil
	}
	if rate := change.Value; rate >= minRate && rate <= maxRate {
		r.RateLimitPerSecond = &rate
		return nil
	}
	return fault.Invalid("rate_limit_per_second", "must be between %v and %d, or null for no limit", minRate, maxRate)
}

func (r *record) applyRetry(change patch.Field[RetryChange]) error {
	def := Defaults().Retry
	if change.Null {
		r.Retry = def
	}
	r.Retry = Retry{
		MaxAttempts:    change.Value.MaxAttempts.Apply(r.Retry.MaxAttempts, def.MaxAttempts),
		InitialSeconds: change.Value.InitialSeconds.Apply(r.Retry.InitialSeconds, def.InitialSeconds),
		MaxSeconds:     change.Value.MaxSeconds.Apply(r.Retry.MaxSeconds, def.MaxSeconds),
	}
	return cmp.Or(
		checkRange("retry.max_attempts", r.Retry.MaxAttempts, maxAttempts),
		checkRange("retry.initial_seconds", r.Retry.InitialSeconds, maxDelaySeconds),
		checkRange("retry.max_seconds", r.Retry.MaxSeconds, maxDelaySeconds),
	)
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

func checkRange(field string, value, limit int) error {
	if value < 1 || value > limit {
		return fault.Invalid(field, "must be a whole number from 1 to %d", limit)
	}
	return nil
}

func checkWord(field, value string, allowed ...string) error {
	if !slices.Contains(allowed, value) {
		return fault.Invalid(field, "must be one of: %s", strings.Join(allowed, ", "))
	}
	return nil
}

func word(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

// now is rounded so that a time reads back from the database as it was written.
func now() time.Time { return clock.Now().UTC().Truncate(time.Microsecond) }
