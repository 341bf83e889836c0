package attempt_test

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
)

func TestATokenServerAtAPrivateAddressIsNeverDialled(t *testing.T) {
	sender := newSender(t, netguard.Config{
		AllowNetworks: []string{}, Resolver: resolveTo("10.0.0.5"),
		Dialer: dialFunc(func(_ context.Context, address string) (net.Conn, error) {
			t.Errorf("dialled %s", address)
			return nil, errors.New("refused")
		}),
	}, attempt.Config{})
	r := send(t, endpointOf(t, sender, attempt.Target{
		URL: "https://receiver.test/", OAuth2: &attempt.OAuth2{TokenURL: "https://login.test/CANARY", ClientID: "id", ClientSecret: "CANARY"},
	}), message(`{}`))
	if wantCode(t, r, attempt.OAuthFailed); !strings.Contains(r.ErrorMessage, "login.test resolves to a private address") {
		t.Errorf("the message is %q", r.ErrorMessage)
	}
}
