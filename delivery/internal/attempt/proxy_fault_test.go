package attempt_test

import (
	"bufio"
	"context"
	"encoding/base64"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
)

// proxied returns a sender that gives names to the proxy at address, and logs in there.
func proxied(t *testing.T, scheme, address string) *attempt.Sender {
	via := &url.URL{Scheme: scheme, Host: address, User: url.UserPassword("u", "CANARY/pass")}
	return newSender(t, netguard.Config{Resolver: noDNS(t)}, attempt.Config{Proxy: via, ProxyResolves: true})
}

// workingProxy answers a question about itself, and leaves requests for receivers to serve.
func workingProxy(t *testing.T, serve func(net.Conn)) string {
	return rawServer(t, func(conn net.Conn) {
		req, err := http.ReadRequest(bufio.NewReader(conn))
		if err == nil && req.Method == http.MethodOptions {
			io.WriteString(conn, accepted)
		} else if err == nil {
			io.Copy(io.Discard, req.Body)
			serve(conn)
		}
	})
}

func TestAProxyThatIsDownSpendsNoAttempt(t *testing.T) {
	refusing := dialFunc(func(context.Context, string) (net.Conn, error) { return nil, syscall.ECONNREFUSED })
	for fault, serve := range map[string]func(net.Conn){
		"refuses connections": nil,
		"closes connections":  func(net.Conn) {},
		"does not speak":      func(conn net.Conn) { io.WriteString(conn, "SSH-2.0-server\r\n"); io.Copy(io.Discard, conn) },
		"does not answer":     func(conn net.Conn) { io.Copy(io.Discard, conn) },
	} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			var checks sync.WaitGroup
			for _, schemes := range [][2]string{{"http", "http"}, {"http", "https"}, {"https", "https"}, {"socks5", "https"}} {
				via := &url.URL{Scheme: schemes[0], Host: "proxy.test:1", User: url.UserPassword("u", "CANARY")}
				policy, target := netguard.Config{Dialer: refusing}, attempt.Target{URL: schemes[1] + "://a.test"}
				if serve != nil {
					via.Host, policy.Dialer = rawServer(t, serve), nil
				}
				if fault == "does not answer" {
					target.Timeout = 50 * time.Millisecond
				}
				sender := newSender(t, policy, attempt.Config{Proxy: via, ProxyResolves: true})
				e := endpointOf(t, sender, target)
				checks.Go(func() {
					r := send(t, e, message("{}"))
					if wantCode(t, r, "INTERRUPTED"); !strings.Contains(r.OwnFault, via.Host+" "+fault) {
						t.Errorf("%v: %q", schemes, r.OwnFault)
					}
					if target.Timeout == 0 {
						if err := sender.CheckProxy(t.Context()); err == nil || err.Error() != r.OwnFault {
							t.Errorf("%v: the check gave %v", schemes, err)
						}
					}
				})
			}
			checks.Wait()
		})
	}
}

func TestAReceiverThatAWorkingProxyCannotReachSpendsAnAttempt(t *testing.T) {
	answer := func(text string) func(net.Conn) { return func(conn net.Conn) { io.WriteString(conn, text) } }
	for _, c := range []struct {
		code, advice string
		serve        func(net.Conn)
	}{
		{"PROXY_FAILED", "gave no answer", answer("")},
		{"TIMEOUT", "a.test", func(conn net.Conn) { io.Copy(io.Discard, conn) }},
		{"PROXY_FAILED", "could not look up", answer("HTTP/1.1 503 No\r\nX-Squid-Error: ERR_DNS_FAIL 0\r\n\r\nCANARY")},
		{"PROXY_FAILED", "got no connection", answer("HTTP/1.1 502 No\r\nProxy-Status: p; error=connection_refused\r\n\r\nCANARY")},
		{"PROXY_FAILED", "does not allow", answer("HTTP/1.1 407 No\r\nX-Smokescreen-Error: CANARY\r\n\r\n")},
	} {
		for _, target := range []attempt.Target{{URL: "http://a.test"}, {URL: "https://a.test"}} {
			if c.code == "TIMEOUT" {
				target.Timeout = 50 * time.Millisecond
			}
			r := send(t, endpointOf(t, proxied(t, "http", workingProxy(t, c.serve)), target), message("{}"))
			if wantCode(t, r, c.code); !strings.Contains(r.ErrorMessage, c.advice) || r.Status != 0 || len(r.Body)+len(r.Headers) > 0 {
				t.Errorf("%s: got %+v", target.URL, r)
			}
		}
	}
}

func TestAnUnsignedPageOfTheProxyShowsNoCredentials(t *testing.T) {
	basic := base64.StdEncoding.EncodeToString([]byte("u:CANARY/pass"))
	page := "denied: Basic%20" + url.QueryEscape(basic) + " CANARY%2Fpass "
	address := workingProxy(t, func(conn net.Conn) {
		io.WriteString(conn, "HTTP/1.1 403 No\r\nX-Seen: "+basic+"\r\n\r\n"+page+strings.Repeat(" ", 4085-len(page))+basic)
	})
	r := send(t, endpointOf(t, proxied(t, "http", address), attempt.Target{URL: "http://a.test"}), message("{}"))
	if logged := string(r.Headers) + string(r.Body); r.Status != 403 || strings.Contains(logged, basic[:6]) || strings.Contains(logged, "CANARY") {
		t.Errorf("got %d, %s", r.Status, strings.TrimSpace(logged))
	}
}

func TestASOCKSProxysAnswersAreToldApart(t *testing.T) {
	for _, c := range []struct {
		login, reply byte
		code, text   string
	}{{0, 0, "", ""}, {1, 0, "INTERRUPTED", "refuses our credentials"}, {0, 2, "PROXY_FAILED", "does not allow"}, {0, 5, "PROXY_FAILED", "connection refused"}} {
		expect := func(conn net.Conn, want string) bool {
			got := make([]byte, len(want))
			_, err := io.ReadFull(conn, got)
			return err == nil && string(got) == want
		}
		sender := proxied(t, "socks5", rawServer(t, func(conn net.Conn) {
			if expect(conn, "\x05\x02\x00\x02") {
				conn.Write([]byte{5, 2})
			}
			if expect(conn, "\x01\x01u\x0bCANARY/pass") {
				conn.Write([]byte{1, c.login})
			}
			if expect(conn, "\x05\x01\x00\x03\x06a.test\x00\x50") {
				conn.Write([]byte{5, c.reply, 0, 3, 1, 'p', 0, 0})
				readRequest(conn)
				io.WriteString(conn, accepted)
			}
		}))
		r := send(t, endpointOf(t, sender, attempt.Target{URL: "http://a.test"}), message("{}"))
		if wantCode(t, r, c.code); !strings.Contains(r.ErrorMessage+r.OwnFault, c.text) {
			t.Errorf("got %+v", r)
		}
		if err := sender.CheckProxy(t.Context()); (err != nil) != (c.login != 0) {
			t.Errorf("%+v: the check gave %v", c, err)
		}
	}
}
