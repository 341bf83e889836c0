package attempt_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/testkit"
)

// squidConfig keeps squid on loopback: every name that its rules allow is in its hosts file, and
// the rules look nothing up. Its helper accepts the user u with the password CANARY.
const squidConfig = `http_port %s
hosts_file %s
dns_nameservers 127.0.0.1
udp_incoming_address 127.0.0.1
pinger_enable off
visible_hostname proxy.test
pid_filename none
netdb_filename none
access_log none
cache_log /dev/null
cache deny all
cache_mem 0
shutdown_lifetime 0 seconds
auth_param basic program /bin/sh %s
auth_param basic children 1
acl known proxy_auth REQUIRED
http_access deny !known
%s
http_access deny all
`

func startSquid(t *testing.T, rules string) (address string, stop func()) {
	squid, dir := testkit.Program(t, "squid", "/usr/sbin/squid"), sharedDir(t)
	hosts := writeFile(dir, "hosts", "127.0.0.1 receiver.test other.test\n")
	helper := writeFile(dir, "login", `while read -r line; do if [ "$line" = "u CANARY" ]; then echo OK; else echo ERR; fi; done`)
	return startOnFreePort(t, "Accepting HTTP", squid, func(address string) []string {
		config := writeFile(dir, "squid.conf", fmt.Sprintf(squidConfig, address, hosts, helper, rules))
		return []string{"-N", "-d", "1", "-n", "test" + portOf(address), "-f", config}
	})
}

func viaSquid(address, password string) *url.URL {
	return &url.URL{Scheme: "http", Host: address, User: url.UserPassword("u", password)}
}

func wantAdvice(t *testing.T, r attempt.Result, code, advice string) {
	t.Helper()
	if wantCode(t, r, code); !strings.Contains(r.ErrorMessage+r.OwnFault, advice) {
		t.Errorf("got %q and %q, want %q in them", r.ErrorMessage, r.OwnFault, advice)
	}
}

func echoHost(w http.ResponseWriter, r *http.Request) {
	io.Copy(io.Discard, r.Body)
	io.WriteString(w, r.Host+r.RequestURI+r.Header.Get("Proxy-Authorization"))
}

func TestSquidThatAllowsByName(t *testing.T) {
	t.Parallel()
	squid, stop := startSquid(t, "acl named dstdomain -n receiver.test\nhttp_access allow named")
	ca := newAuthority()
	secure := serveTLS(t, &tls.Config{Certificates: ca.issue()}, echoHost)
	plain := strings.Replace(testkit.NewReceiver(t, echoHost).URL, "127.0.0.1", "receiver.test", 1)
	crashing := "receiver.test:" + portOf(rawServer(t, func(conn net.Conn) { readRequest(conn) }))
	sender := newSender(t, netguard.Config{Resolver: noDNS(t)}, attempt.Config{Proxy: viaSquid(squid, "CANARY"), ProxyResolves: true, RootCAs: ca.roots})
	byAddress := newSender(t, netguard.Config{}, attempt.Config{Proxy: viaSquid(squid, "CANARY")})
	stranger := newSender(t, netguard.Config{}, attempt.Config{Proxy: viaSquid(squid, "CANARY-wrong"), ProxyResolves: true})
	try := func(s *attempt.Sender, url string) attempt.Result {
		r := send(t, endpointOf(t, s, attempt.Target{URL: url + "/h?a=%2f"}), message("{}"))
		if r.Status == 0 && len(r.Body)+len(r.Headers) > 0 {
			t.Errorf("the proxy's page is logged: %s", r.Body)
		}
		return r
	}

	for _, origin := range []string{secure, plain} {
		if r := try(sender, origin); !strings.HasSuffix(origin+"/h?a=%2f", "//"+string(r.Body)) {
			t.Errorf("%s: got %q, %s", origin, r.Body, r.ErrorMessage)
		}
		wantAdvice(t, try(sender, strings.Replace(origin, "receiver", "other", 1)), "PROXY_FAILED", "does not allow")
		wantAdvice(t, try(byAddress, origin), "PROXY_FAILED", "--outbound-proxy-resolves")
		wantAdvice(t, try(stranger, origin), "INTERRUPTED", "refuses our credentials")
	}
	wantAdvice(t, try(sender, "http://"+crashing), "PROXY_FAILED", "or no answer from it")
	if err := sender.CheckProxy(t.Context()); err != nil {
		t.Error(err)
	}

	stop()
	for _, origin := range []string{secure, plain} {
		wantAdvice(t, try(sender, origin), "INTERRUPTED", "the outbound proxy "+squid)
	}
}

func TestSquidThatTunnelsOnlyTo443(t *testing.T) {
	t.Parallel()
	tunnelled := testkit.NewReceiver(t, echoHost)
	open := portOf(strings.TrimPrefix(tunnelled.URL, "http://"))
	squid, _ := startSquid(t, "acl tunnels port 443 "+open+"\nhttp_access deny CONNECT !tunnels\n"+
		"acl here dstdomain -n 127.0.0.1\nhttp_access allow here")
	receiver := testkit.NewReceiver(t, echoHost)
	sender := newSender(t, netguard.Config{}, attempt.Config{Proxy: viaSquid(squid, "CANARY")})
	try := func(url, body string) attempt.Result {
		return send(t, endpointOf(t, sender, attempt.Target{URL: url}), message(body))
	}

	for _, url := range []string{receiver.URL, strings.Replace(receiver.URL, "127.0.0.1", "unknown-to-squid.test", 1)} {
		for _, size := range []int{2, 1 << 20} {
			if r := try(url+"/h", huge[:size]); "http://"+string(r.Body) != receiver.URL+"/h" {
				t.Fatalf("%s: got %q, %s", url, r.Body, r.ErrorMessage)
			}
			if got := receiver.Requests()[receiver.Count()-1]; len(got.Body) != size || got.Header.Get("Via") == "" || !standardAccepts(t, secretA, got) {
				t.Errorf("%d bytes arrived as %d, with %v", size, len(got.Body), got.Header)
			}
		}
	}
	if r := try("http://receiver.test:"+open, "{}"); string(r.Body) != "receiver.test:"+open+"/" {
		t.Errorf("where a tunnel is allowed the Host should stay: got %q, %s", r.Body, r.ErrorMessage)
	}
	wantAdvice(t, try(strings.Replace(receiver.URL, "http", "https", 1), "{}"), "PROXY_FAILED", "does not allow a tunnel")

	for _, status := range []int{403, 407, 503} {
		receiver.Answer(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Proxy-Authenticate", `Basic realm="receiver"`)
			w.Header().Set("Retry-After", "30")
			w.WriteHeader(status)
		})
		if r := try(receiver.URL, "{}"); r.Status != status || r.RetryAfter != "30" || r.Interrupted {
			t.Errorf("the receiver's own %d: got %+v", status, r)
		}
	}
}
