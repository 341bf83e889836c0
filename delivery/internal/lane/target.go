package lane

import (
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/subscriptions"
)

// target is the holder's copy of a subscription, as it was at one version of its lane. It is never
// changed: a new version gets a new target.
type target struct {
	subscriptions.Route
	endpoint *attempt.Endpoint
	version  int64
	deleted  bool
}

func (t *target) stopped() bool { return t.deleted || t.Status == subscriptions.Disabled }

func (t *target) sendable() bool { return t.Status == subscriptions.Active && !t.Suspended }

// outsideAccounts returns the events among items whose account the subscription has lost since they were
// published. They must not be sent: a key that lacks that account may control the URL by now.
func (t *target) outsideAccounts(items []*item) (events []ids.Long) {
	for _, it := range items {
		if t.Accounts != nil && !it.isTest && !slices.Contains(t.Accounts, it.Account) {
			events = append(events, it.ID)
		}
	}
	return events
}

// pace returns the least time between two starts that the rate limit allows, or 0 if there is no limit.
func (t *target) pace() time.Duration {
	if t.RateLimitPerSecond == nil {
		return 0
	}
	return time.Duration(float64(time.Second) / *t.RateLimitPerSecond)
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
