package attempt_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/testkit"
)

const nginxConfig = `daemon off; master_process off; pid nginx%s.pid; error_log stderr notice;
events {}
http {
	access_log off;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	ssl_certificate receiver.pem; ssl_certificate_key receiver.pem;
	server { listen %s; location / { return 200 $server_protocol; } }
}`

// startNginx takes a directory with receiver.pem and what follows the address in the listen directive.
// It returns the port.
func startNginx(t *testing.T, dir, listenOptions string) string {
	address, _ := startOnFreePort(t, "getrlimit", testkit.Program(t, "nginx", "/usr/sbin/nginx"), func(address string) []string {
		config := writeFile(dir, "nginx"+portOf(address)+".conf", fmt.Sprintf(nginxConfig, portOf(address), address+" "+listenOptions))
		return []string{"-p", dir, "-e", "stderr", "-c", config}
	})
	return portOf(address)
}

// startNode returns the ports of the receivers in testdata, by name.
func startNode(t *testing.T, receiverFile string) map[string]string {
	started, _ := startProgram(t, `(\{.*\})\n`, testkit.Program(t, "node"), "testdata/receivers.js", receiverFile)
	if started == nil {
		t.Fatal("node does not start")
	}
	var node map[string]string
	testkit.Must(0, json.Unmarshal([]byte(started[1]), &node))
	return node
}

// awkward is a receiver, and what an attempt must make of it.
type awkward struct {
	name, url string
	// code is empty for a receiver that must get the delivery. text is part of its answer, or of the error message.
	code, text string
}

func awkwardInTLS(t *testing.T, ca authority, dir, receiverFile string) []awkward {
	node := startNode(t, receiverFile)
	const secure, plain = "https://receiver.test:", "http://receiver.test:"
	serve := func(cfg *tls.Config, changes ...func(*x509.Certificate)) string {
		cfg.Certificates = ca.issue(changes...)
		return serveTLS(t, cfg, echoHost)
	}
	only := func(suite uint16) *tls.Config {
		return &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{suite}}
	}
	refuseHTTP1 := func(refuse http.HandlerFunc, protocols ...string) string {
		return serveTLS(t, &tls.Config{Certificates: ca.issue(), NextProtos: protocols}, func(w http.ResponseWriter, r *http.Request) {
			if io.Copy(io.Discard, r.Body); r.ProtoMajor == 1 {
				refuse(w, r)
			}
			io.WriteString(w, r.Proto)
		})
	}
	return []awkward{
		{"nginx with both versions", secure + startNginx(t, dir, "ssl http2"), "", "HTTP/1.1"},
		{"nginx with HTTP/2 in the clear", plain + startNginx(t, dir, "http2"), "", "HTTP/"},
		{"HTTP/2 only", secure + node["http2Only"], "", "HTTP/2"},
		{"HTTP/2 only, in the clear", plain + node["plainHTTP2Only"], "", "HTTP/2"},
		{"HTTP/2 only, by hanging up", refuseHTTP1(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, "h2"), "", "HTTP/2"},
		{"HTTP/2 only, by 505", refuseHTTP1(testkit.Statuses(505), "h2", "http/1.1"), "", "HTTP/2"},
		{"505 without HTTP/2", refuseHTTP1(testkit.Statuses(505), "http/1.1"), "HTTP_STATUS", "505"},
		{"another protocol in ALPN", serve(&tls.Config{NextProtos: []string{"mqtt"}}), "TLS_FAILED", "neither http/1.1 nor h2"},
		{"renegotiation", secure + node["renegotiates"], "", "renegotiated"},
		{"renegotiation for a required certificate", secure + node["demandsLater"], "TLS_FAILED", "requires a client certificate"},
		{"optional client certificate", serve(&tls.Config{ClientAuth: tls.RequestClientCert}), "", ""},
		{"required client certificate", serve(&tls.Config{ClientAuth: tls.RequireAnyClientCert}), "TLS_FAILED", "requires a client certificate"},
		{"the same in TLS 1.2", serve(&tls.Config{ClientAuth: tls.RequireAnyClientCert, MaxVersion: tls.VersionTLS12}), "TLS_FAILED", "requires a client certificate"},
		{"RSA key exchange only", secure + node["rsaOnly"], "TLS_FAILED", "only RSA key exchange"},
		{"no cipher suite in common", secure + startNginx(t, dir, "ssl; ssl_protocols TLSv1.2; ssl_ciphers ECDHE+ARIA"), "TLS_FAILED", "shares no cipher suite"},
		{"CBC with SHA-1 only", serve(only(tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA)), "", ""},
		{"CBC with SHA-256 only", serve(only(tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256)), "TLS_FAILED", "only weak cipher suites"},
		{"TLS 1.1 only", serve(&tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}), "TLS_FAILED", "only TLS 1.1"},
		{"P-521 only", serve(&tls.Config{CurvePreferences: []tls.CurveID{tls.CurveP521}}), "", ""},
		{"no certificate for the name", serveTLS(t, &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return nil, nil }}, nil),
			"TLS_FAILED", "does not serve this name"},
		{"a common name alone", serve(&tls.Config{}, func(c *x509.Certificate) { c.DNSNames = nil }), "TLS_HOSTNAME_MISMATCH", "no subject alternative name"},
		{"a certificate for clients", serve(&tls.Config{}, func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth} }),
			"TLS_CERTIFICATE_UNTRUSTED", "not issued for servers"},
		{"a certificate signed with SHA-1", serve(&tls.Config{}, func(c *x509.Certificate) { c.SignatureAlgorithm = x509.SHA1WithRSA }),
			"TLS_CERTIFICATE_UNTRUSTED", "signed with SHA1-RSA"},
	}
}

func awkwardInHTTP(t *testing.T) []awkward {
	answers := func(text string) string {
		return "http://" + rawServer(t, func(conn net.Conn) { readRequest(conn); io.WriteString(conn, text) })
	}
	wants := func(accepts func(*http.Request) bool) string {
		return testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
			if !accepts(r) {
				w.WriteHeader(http.StatusBadRequest)
			}
			io.WriteString(w, r.RequestURI)
		}).URL
	}
	strict := wants(func(r *http.Request) bool {
		_, err := url.QueryUnescape(r.RequestURI)
		return err == nil && !strings.ContainsAny(r.RequestURI, "\"<>\\^`{|}[]")
	})
	lenient := wants(func(*http.Request) bool { return true })
	const ok, chunked, hi = "HTTP/1.1 200 OK\r\n", "Transfer-Encoding: chunked\r\n", "\r\n2\r\nhi\r\n0\r\n\r\n"
	return []awkward{
		{"a firewall that wants Accept", wants(func(r *http.Request) bool { return r.Header.Get("Accept") != "" }), "", ""},
		{"a strict server and |", strict + "/h?user=auth0|42", "", "/h?user=auth0%7C42"},
		{"a strict server and more", strict + `/{a}%2f?b[]="^"&c=5%`, "", "/%7Ba%7D%2f?b%5B%5D=%22%5E%22&c=5%25"},
		{"a lenient server and |", lenient + "/h?user=auth0|42", "", "/h?user=auth0|42"},
		{"chunked twice", answers(ok + chunked + chunked + hi), "", "hi"},
		{"chunked and a length", answers(ok + chunked + "Content-Length: 1\r\n" + hi), "", "hi"},
		{"chunked in name only", answers(ok + chunked + "\r\n{hi}"), "", "{hi}"},
		{"identity coding", answers(ok + "Transfer-Encoding: identity\r\n\r\nhi"), "", "hi"},
		{"two lengths", answers(ok + "Content-Length: 2\r\nContent-Length: 3\r\n\r\nhi!"), "", "hi"},
		{"bare line feeds", answers("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nhi\n0\n\n"), "", "hi"},
		{"odd header lines", answers(ok + "A : 1\r\nno colon\r\nB: 1\r\n 2\r\n\r\nhi"), "", "hi"},
		{"an empty line first", answers("\r\n" + ok + "\r\nhi"), "", "hi"},
		{"an odd status line", answers("HTTP/1.1  200OK\r\n\r\nhi"), "", "hi"},
		{"HTTP/2 in the status line", answers("HTTP/2 200\r\n\r\nhi"), "", "hi"},
		{"no status line", answers("thanks\r\n"), "INVALID_RESPONSE", "something other than HTTP"},
	}
}

// With -v this test prints curl's status beside our outcome. What curl gets depends on its version and its TLS library.
func TestAnAwkwardReceiverGetsTheDeliveryOrTheCauseIsNamed(t *testing.T) {
	t.Parallel()
	curl, dir, ca := testkit.Program(t, "curl"), sharedDir(t), newAuthority()
	authorityFile, receiverFile := ca.files(dir)
	reached := 0
	for _, c := range append(awkwardInTLS(t, ca, dir, receiverFile), awkwardInHTTP(t)...) {
		status, _ := exec.Command(curl, "-q", "--silent", "--globoff", "--noproxy", "*", "--max-time", "60", "--cacert", authorityFile,
			"--connect-to", "::127.0.0.1:", "--output", os.DevNull, "--write-out", "%{http_code}", "--data", "{}", c.url).Output()
		if strings.HasPrefix(string(status), "2") {
			reached++
		}
		sender := newSender(t, netguard.Config{}, attempt.Config{RootCAs: ca.roots})
		e := endpointOf(t, sender, attempt.Target{URL: c.url, Timeout: testkit.Patience})
		var r attempt.Result
		for _, size := range []int{2, 200000, 2} {
			r = send(t, e, message(huge[:size]))
			if r.ErrorCode != c.code || !strings.Contains(r.ErrorMessage+string(r.Body), c.text) {
				t.Errorf("%s, %d bytes: got %d %q, %s: %s", c.name, size, r.Status, r.Body, r.ErrorCode, r.ErrorMessage)
			}
		}
		sender.Close()
		t.Logf("%-42s curl %s, we %03d %s", c.name, status, r.Status, r.ErrorMessage)
	}
	if reached == 0 {
		t.Error("curl reached no receiver, so nothing was compared")
	}
}
