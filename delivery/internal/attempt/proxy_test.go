package attempt_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestTheProxyIsGivenTheJudgedAddress(t *testing.T) {
	port, roots := tlsReceiver(t, time.Hour)
	asked := make(chan string, 10)
	proxy := rawServer(t, func(conn net.Conn) {
		req, err := http.ReadRequest(bufio.NewReader(conn))
		if err != nil || req.Header.Get("Proxy-Authorization") != "Basic dTpDQU5BUlk=" {
			io.WriteString(conn, "HTTP/1.1 407 Who\r\n\r\n")
			return
		}
		asked <- req.Method + " " + req.RequestURI
		upstream, _ := dialLoopback(t.Context(), "127.0.0.1:"+port)
		io.WriteString(conn, "HTTP/1.1 200 Connected\r\n\r\n")
		go func() { io.Copy(upstream, conn); upstream.Close() }()
		io.Copy(conn, upstream)
	})
	try := func(password, answer string) attempt.Result {
		via := &url.URL{Scheme: "http", Host: proxy, User: url.UserPassword("u", password)}
		sender := newSender(t, netguard.Config{AllowNetworks: []string{}, Resolver: resolveTo(answer)}, attempt.Config{Proxy: via, RootCAs: roots})
		return send(t, endpointOf(t, sender, attempt.Target{URL: "https://receiver.test/h"}), message("{}"))
	}
	wantCode(t, try("CANARY", "11.0.0.1"), "")
	wantCode(t, try("CANARY", "10.0.0.1"), "ADDRESS_NOT_ALLOWED")
	wantCode(t, try("CANARY-wrong", "11.0.0.1"), "INTERRUPTED")
	if len(asked) != 1 || <-asked != "CONNECT 11.0.0.1:443" {
		t.Error("the proxy should have been asked once, for the public address")
	}
}

func TestASOCKSProxyIsGivenTheJudgedAddress(t *testing.T) {
	asked := make(chan [10]byte, 1)
	proxy := rawServer(t, func(conn net.Conn) {
		var request [10]byte
		io.ReadFull(conn, request[:3])
		conn.Write([]byte{5, 0})
		io.ReadFull(conn, request[:])
		asked <- request
		conn.Write([]byte{5, 0, 0, 1, 0, 0, 0, 0, 0, 0})
		readRequest(conn)
		io.WriteString(conn, accepted)
	})
	sender := newSender(t, netguard.Config{AllowHTTP: true, Resolver: resolveTo("11.0.0.1")},
		attempt.Config{Proxy: &url.URL{Scheme: "socks5", Host: proxy}})
	wantCode(t, send(t, endpointOf(t, sender, attempt.Target{URL: "http://receiver.test"}), message("{}")), "")
	if got := testkit.Receive(t, "the proxy", asked); got != [10]byte{5, 1, 0, 1, 11, 0, 0, 1, 0, 80} {
		t.Errorf("asked for %v", got)
	}
}

func TestProxyVariablesAreIgnored(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	t.Setenv("HTTP_PROXY", receiver.URL)
	var dialled []string
	sender := newSender(t, netguard.Config{AllowHTTP: true, Resolver: resolveTo("11.0.0.1"), Dialer: divert(receiver.URL, &dialled)}, attempt.Config{})
	send(t, endpointOf(t, sender, attempt.Target{URL: "http://receiver.test"}), message("{}"))
	if strings.Join(dialled, " ") != "11.0.0.1:80" {
		t.Errorf("dialled %v", dialled)
	}
}

// noDNS is the resolver of a node that has none.
func noDNS(t *testing.T) resolveFunc {
	return func() ([]netip.Addr, error) {
		t.Error("a name was looked up")
		return nil, errors.New("there is no DNS")
	}
}

func TestTheRouteFollowsTheProxySettings(t *testing.T) {
	const proxy = "proxy.test:3128"
	for _, c := range []struct {
		host, noProxy string
		resolves      bool
		want          string // the address dialled, or what the proxy was asked for; empty if the guard refuses
	}{
		{"a.test", "", false, "proxy 11.0.0.1:443"},
		{"a.test", "", true, "proxy a.test:443"},
		{"[2a00::1]", "", true, "proxy [2a00::1]:443"},
		{"10.0.0.1", "", true, ""},
		{"localhost", "", true, ""},
		{"app.localhost.", "", true, ""},
		{"hooks.a.test", ".a.test", true, "11.0.0.1:443"},
		{"nota.test", "a.test", true, "proxy nota.test:443"},
		{"a.test", "11.0.0.0/8", false, "11.0.0.1:443"},
		{"a.test", "11.0.0.0/8", true, "proxy a.test:443"},
		{"11.0.0.2", "11.0.0.0/8", true, "11.0.0.2:443"},
		{"10.0.0.1", "10.0.0.0/8", false, ""},
	} {
		var got string
		asked := make(chan string, 1)
		address := rawServer(t, func(conn net.Conn) {
			req, _ := http.ReadRequest(bufio.NewReader(conn))
			asked <- "proxy " + req.RequestURI
			io.WriteString(conn, "HTTP/1.1 503 No\r\n\r\n")
		})
		policy := netguard.Config{AllowNetworks: []string{}, Resolver: resolveTo("11.0.0.1")}
		policy.Dialer = dialFunc(func(ctx context.Context, to string) (net.Conn, error) {
			if to == proxy {
				return dialLoopback(ctx, address)
			}
			got = to
			return nil, errors.New("not dialled")
		})
		if c.resolves && c.want != "11.0.0.1:443" {
			policy.Resolver = noDNS(t)
		}
		noProxy, _ := netguard.ParseHostList([]string{c.noProxy})
		sender := newSender(t, policy, attempt.Config{Proxy: &url.URL{Scheme: "http", Host: proxy}, ProxyResolves: c.resolves, NoProxy: noProxy})
		r := send(t, endpointOf(t, sender, attempt.Target{URL: "https://" + c.host}), message("{}"))
		if len(asked) > 0 {
			got = <-asked
		}
		if got != c.want || (r.ErrorCode == "ADDRESS_NOT_ALLOWED") != (c.want == "") {
			t.Errorf("%+v: went to %q, %s", c, got, r.ErrorCode)
		}
	}
}

func TestAProxyOverTLSForwardsAndIsVerified(t *testing.T) {
	port, roots := tlsReceiver(t, time.Hour)
	policy := netguard.Config{Dialer: divert("127.0.0.1:"+port, new([]string))}
	cfg := attempt.Config{Proxy: &url.URL{Scheme: "https", Host: "receiver.test"}, ProxyResolves: true}
	target := attempt.Target{URL: "http://a.test/h"}
	if r := send(t, endpointOf(t, newSender(t, policy, cfg), target), message("{}")); !strings.Contains(r.OwnFault, "certificate") {
		t.Errorf("got %+v", r)
	}
	cfg.RootCAs = roots
	wantCode(t, send(t, endpointOf(t, newSender(t, policy, cfg), target), message("{}")), "")
}
