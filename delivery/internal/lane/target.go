package lane

import (
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/subscriptions"
)

// target is a lane's copy of its subscription. It is the Target of the lane's schedule.Rules.
type target struct {
	subscriptions.Route
	endpoint *attempt.Endpoint
}

func targetOf(rules *schedule.Rules) *target { return rules.Target.(*target) }

// newRules prepares a subscription for its lane.
func newRules(sender *attempt.Sender, route subscriptions.Route, version int64) (*schedule.Rules, error) {
	endpoint, err := Endpoint(sender, route)
	if err != nil {
		return nil, err
	}
	rules := &schedule.Rules{
		Version: version, Tenant: route.Space.Tenant, Target: &target{route, endpoint},
		Active:  route.Status == subscriptions.Active && !route.Suspended,
		Stopped: route.Status == subscriptions.Disabled,
		Failing: route.Health == subscriptions.Failing,
		Judged:  route.JudgedSince.UnixMicro(), Updated: route.UpdatedAt.UnixMicro(),

		MaxInFlight: route.MaxInFlight, LongestHold: seconds(route.Retry.MaxSeconds),
	}
	if route.RateLimitPerSecond != nil {
		rules.Pace = time.Duration(float64(time.Second) / *route.RateLimitPerSecond)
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
	}
	for _, stored := range route.Secrets {
		secret, err := signing.ParseSecret(stored.Text)
		if err != nil {
			return nil, fmt.Errorf("stored secret: %w", err)
		}
		t.Secrets = append(t.Secrets, outgoing.Secret{Secret: secret, ExpiresAt: stored.ExpiresAt})
	}
	return sender.Endpoint(t)
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }
