package lane

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/subscriptions"
)

// target is a lane's copy of its subscription. It is the Target of the lane's schedule.Rules.
type target struct {
	subscriptions.Route
	endpoint *attempt.Endpoint
	// composer is nil unless the bodies need one. memory is the lane's room for the large ones among them.
	composer *outgoing.Composer
	memory   *limit
	// rewrites is RewritesBodies.
	rewrites bool
}

func targetOf(rules *schedule.Rules) *target { return rules.Target.(*target) }

// newRules prepares a subscription for its lane.
func newRules(sender *attempt.Sender, route subscriptions.Route, version int64) (*schedule.Rules, error) {
	t, active := &target{Route: route}, route.Status == subscriptions.Active && !route.Suspended
	if !route.Unknown {
		var err error
		if t.endpoint, err = Endpoint(sender, route); err != nil {
			return nil, err
		}
	}
	if t.rewrites = RewritesBodies(route); t.rewrites || route.Batch != nil {
		t.composer, t.memory = Composer(route), newLimit(laneComposedBytes)
	}
	rules := &schedule.Rules{
		Version: version, Tenant: route.Space.Tenant, Target: t,
		Active: active && !route.Unknown, Unknown: active && route.Unknown,
		Stopped: route.Status == subscriptions.Disabled,
		Failing: route.Health == subscriptions.Failing,
		Judged:  route.JudgedSince.UnixMicro(), Updated: route.UpdatedAt.UnixMicro(),

		MaxInFlight: route.MaxInFlight, LongestHold: seconds(route.Retry.MaxSeconds),
	}
	if route.PerSecond > 0 {
		rules.Pace = time.Duration(float64(time.Second) / route.PerSecond)
	}
	if b := route.Batch; b != nil {
		rules.Batch = schedule.Batching{MaxEvents: b.MaxEvents, MaxWait: time.Duration(b.MaxWaitMS) * time.Millisecond, MaxAttempts: route.Retry.MaxAttempts}
	}
	if route.Ordered {
		rules.Order = schedule.InOrder
	} else if route.OrderedByKey {
		rules.Order = schedule.ByKey
	}
	return rules, nil
}

// deletedRules are those of a subscription that is gone.
func deletedRules(version int64) *schedule.Rules {
	return &schedule.Rules{Version: version, Stopped: true, Target: &target{}}
}

// outsideAccounts returns the events among deliveries whose account the subscription has lost since they
// were published. They must not be sent: a key that lacks that account may control the URL by now.
func (t *target) outsideAccounts(deliveries []schedule.Delivery) (events []ids.Long) {
	if t.Accounts == nil {
		return nil
	}
	for _, d := range deliveries {
		if it := d.Payload.(*item); !d.Test && !slices.Contains(t.Accounts, it.Account) {
			events = append(events, it.ID)
		}
	}
	return events
}

// Endpoint prepares a subscription for sending.
func Endpoint(sender *attempt.Sender, route subscriptions.Route) (*attempt.Endpoint, error) {
	t := attempt.Target{
		Tenant:  route.Space.Tenant,
		URL:     route.Address,
		Headers: route.HeaderValues,
		Timeout: seconds(route.TimeoutSeconds),

		ContentType: outgoing.ContentType(route.Format, route.Batch != nil),
		SecretPath:  chat.Services[route.Format] != nil,
	}
	for _, s := range route.Signatures {
		t.Signatures = append(t.Signatures, outgoing.Signature(s))
	}
	if c := route.TLS; c != nil {
		t.TLS = attempt.TLS{Certificate: *cmp.Or(c.Certificate, new("")), Key: route.TLSKey, CA: *cmp.Or(c.CA, new(""))}
	}
	if o := route.OAuth2; o != nil {
		t.OAuth2 = &attempt.OAuth2{
			Owner: route.ID, TokenURL: o.TokenURL, ClientID: o.ClientID, ClientSecret: route.ClientSecret,
			Scopes: o.Scopes, Params: o.Params, InForm: o.Style == "form",
		}
	}
	for _, stored := range route.Secrets {
		secret, err := signing.ParseSecret(stored.Text)
		if err != nil {
			return nil, fmt.Errorf("stored secret: %w", err)
		}
		s := outgoing.Secret{Secret: secret, ExpiresAt: stored.ExpiresAt}
		if stored.Seed != [ed25519.SeedSize]byte{} {
			s.Key = ed25519.NewKeyFromSeed(stored.Seed[:])
		}
		t.Secrets = append(t.Secrets, s)
	}
	return sender.Endpoint(t)
}

// Composer returns what makes a subscription's bodies.
func Composer(route subscriptions.Route) *outgoing.Composer {
	return &outgoing.Composer{Transform: route.Script, Batch: route.Batch != nil}
}

// RewritesBodies reports whether the log must keep a subscription's bodies, because it could not make the
// same ones again from their events.
func RewritesBodies(route subscriptions.Route) bool {
	return route.Transform != nil || chat.Services[route.Format] != nil
}

// LoggedFormat returns the column format of an attempt, which is nil for the two that the column raw tells apart.
func LoggedFormat(format string) *string {
	if format == subscriptions.FormatEnvelope || format == subscriptions.FormatRaw {
		return nil
	}
	return new(format)
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }
