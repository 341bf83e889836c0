package attempt_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"

	"go.uber.org/goleak"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/signing"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	secretA = "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
	secretB = "whsec_BBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBA="
	secretC = "whsec_CCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCCA="
)

func secret(t testing.TB, text string, expires time.Time) outgoing.Secret {
	parsed, err := signing.ParseSecret(text)
	if err != nil {
		t.Fatal(err)
	}
	return outgoing.Secret{Secret: parsed, ExpiresAt: expires}
}

// newSender allows loopback unless the policy names networks. It can dial nothing but loopback.
func newSender(t testing.TB, policy netguard.Config, cfg attempt.Config) *attempt.Sender {
	if policy.AllowNetworks == nil {
		policy.AllowNetworks = testkit.Loopback
	}
	if policy.Resolver == nil {
		policy.Resolver = resolveTo("127.0.0.1")
	}
	if policy.Dialer == nil {
		policy.Dialer = dialFunc(dialLoopback)
	}
	var err error
	if cfg.Guard, err = netguard.New(policy); err != nil {
		t.Fatal(err)
	}
	sender := attempt.NewSender(cfg)
	t.Cleanup(sender.Close)
	return sender
}

func endpointOf(t testing.TB, sender *attempt.Sender, target attempt.Target) *attempt.Endpoint {
	if target.Secrets == nil {
		target.Secrets = []outgoing.Secret{secret(t, secretA, time.Time{})}
	}
	endpoint, err := sender.Endpoint(target)
	if err != nil {
		t.Fatal(err)
	}
	return endpoint
}

func endpoint(t testing.TB, target attempt.Target) *attempt.Endpoint {
	return endpointOf(t, newSender(t, netguard.Config{}, attempt.Config{}), target)
}

// request is the arguments of one Send.
type request struct {
	outgoing.Message
	Body attempt.Body
}

func (r request) send(ctx context.Context, e *attempt.Endpoint) attempt.Result {
	return e.Send(ctx, r.Message, r.Body)
}

func message(body string) request {
	return request{outgoing.Message{EventID: "evt_1", DeliveryID: "dlv_1", Event: "invoice.paid", Number: 3}, attempt.BytesBody(body)}
}

// send also checks what holds for every result.
func send(t *testing.T, e *attempt.Endpoint, m request) attempt.Result {
	t.Helper()
	r := m.send(t.Context(), e)
	if r.Succeeded() != (r.ErrorCode == "") || r.Succeeded() != (r.ErrorMessage == "") {
		t.Errorf("status %d with error %q: %q", r.Status, r.ErrorCode, r.ErrorMessage)
	}
	if !utf8.ValidString(r.ErrorMessage) || strings.Contains(r.ErrorMessage, "\x00") || strings.Contains(r.ErrorMessage, "CANARY") {
		t.Errorf("unfit message %q", r.ErrorMessage)
	}
	if r.OwnFault != "" && !r.Interrupted || strings.Contains(r.OwnFault, "CANARY") {
		t.Errorf("unfit fault %q", r.OwnFault)
	}
	if len(r.Body) > 4096 || len(r.Headers) > 4096 || r.StartedAt.IsZero() {
		t.Errorf("%d bytes of body, %d of headers, started at %v", len(r.Body), len(r.Headers), r.StartedAt)
	}
	return r
}

func wantCode(t *testing.T, r attempt.Result, code string) {
	t.Helper()
	if r.ErrorCode != code || r.Interrupted != (code == "INTERRUPTED") {
		t.Errorf("got status %d, %q (%s), interrupted %v; want %q", r.Status, r.ErrorCode, r.ErrorMessage, r.Interrupted, code)
	}
}

// rawServer hands each connection to serve, closes it afterwards, and returns the address.
func rawServer(t *testing.T, serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { conn.Close() })
			running.Go(func() { serve(conn); conn.Close() })
		}
	})
	t.Cleanup(func() { listener.Close(); running.Wait() })
	return listener.Addr().String()
}

// readRequest returns the body's length, or -1 if no whole request arrives.
func readRequest(conn net.Conn) int {
	req, err := http.ReadRequest(bufio.NewReader(conn))
	if err != nil {
		return -1
	}
	n, err := io.Copy(io.Discard, req.Body)
	if err != nil {
		return -1
	}
	return int(n)
}

type resolveFunc func() ([]netip.Addr, error)

func (f resolveFunc) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) { return f() }

func resolveTo(texts ...string) resolveFunc {
	return func() (addrs []netip.Addr, _ error) {
		for _, text := range texts {
			addrs = append(addrs, netip.MustParseAddr(text))
		}
		return addrs, nil
	}
}

type dialFunc func(ctx context.Context, address string) (net.Conn, error)

func (f dialFunc) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	return f(ctx, address)
}

func dialLoopback(ctx context.Context, address string) (net.Conn, error) {
	if !strings.HasPrefix(address, "127.0.0.1:") {
		return nil, errors.New("tests dial only loopback")
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
