package attempt_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/testkit"
)

const accepted = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"

func TestConnectionsAreReused(t *testing.T) {
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.Write(make([]byte, 10000)) })
	e := endpoint(t, attempt.Target{URL: receiver.URL})
	var senders sync.WaitGroup
	for range 20 {
		senders.Go(func() {
			for range 50 {
				wantCode(t, send(t, e, message("{}")), "")
			}
		})
	}
	senders.Wait()
	if receiver.Count() != 1000 || receiver.Connections() > 20 {
		t.Errorf("%d requests on %d connections", receiver.Count(), receiver.Connections())
	}
}

func TestAStaleConnectionIsNotTheReceiversFailure(t *testing.T) {
	for name, afterFirst := range map[string]func(net.Conn){
		"closed while idle":     func(net.Conn) {},
		"closed on the request": func(conn net.Conn) { readRequest(conn) },
		"reset on the request":  func(conn net.Conn) { readRequest(conn); conn.(*net.TCPConn).SetLinger(0) },
		"closed with a 408": func(conn net.Conn) {
			readRequest(conn)
			io.WriteString(conn, "HTTP/1.1 408 Timeout\r\nConnection: close\r\n\r\n")
		},
	} {
		t.Run(name, func(t *testing.T) {
			e := endpoint(t, attempt.Target{URL: "http://" + rawServer(t, func(conn net.Conn) {
				readRequest(conn)
				io.WriteString(conn, accepted)
				afterFirst(conn)
			})})
			for _, size := range []int{2, 2, 100000, 2, 100000} {
				wantCode(t, send(t, e, message(huge[:size])), "")
			}
		})
	}
}

func TestThereIsOneResendAndOnlyAfterAKeptConnection(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	e := endpoint(t, attempt.Target{URL: receiver.URL})
	send(t, e, message("{}"))
	receiver.Answer(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	for _, total := range []int{3, 4} {
		if wantCode(t, send(t, e, message("{}")), "CONNECTION_CLOSED"); receiver.Count() != total {
			t.Errorf("%d requests, want %d", receiver.Count(), total)
		}
	}
}

func TestBytesSentOutOfTurnAreNotTakenForTheNextAnswer(t *testing.T) {
	var connections atomic.Int32
	idle, written := make(chan struct{}), make(chan struct{})
	e := endpoint(t, attempt.Target{URL: "http://" + rawServer(t, func(conn net.Conn) {
		readRequest(conn)
		io.WriteString(conn, "HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n")
		if connections.Add(1) == 1 {
			<-idle
			io.WriteString(conn, accepted)
			close(written)
		}
		io.Copy(io.Discard, conn)
	})})
	send(t, e, message("{}"))
	close(idle)
	<-written
	wantCode(t, send(t, e, message("{}")), "HTTP_STATUS")
}

func TestATenantCannotBorrowAConnectionToANetworkClosedToIt(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	sender := newSender(t, netguard.Config{AllowNetworks: []string{"acme=127.0.0.0/8"}}, attempt.Config{})
	wantCode(t, send(t, endpointOf(t, sender, attempt.Target{Tenant: "acme", URL: receiver.URL}), message("{}")), "")
	wantCode(t, send(t, endpointOf(t, sender, attempt.Target{Tenant: "other", URL: receiver.URL}), message("{}")), "ADDRESS_NOT_ALLOWED")
}

// divert stands in for the network: it records what was dialled and connects to a local server.
func divert(to string, dialled *[]string) dialFunc {
	return func(ctx context.Context, address string) (net.Conn, error) {
		*dialled = append(*dialled, address)
		return dialLoopback(ctx, strings.TrimPrefix(to, "http://"))
	}
}

func TestANameIsJudgedAtEveryConnect(t *testing.T) {
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Connection", "close")
		io.WriteString(w, r.Host)
	})
	var dialled []string
	answer := resolveTo("10.0.0.1", "11.0.0.1")
	e := endpointOf(t, newSender(t, netguard.Config{
		AllowHTTP: true,
		Resolver:  resolveFunc(func() ([]netip.Addr, error) { return answer() }),
		Dialer:    divert(receiver.URL, &dialled),
	}, attempt.Config{}), attempt.Target{URL: "http://bücher.test/h"})
	if r := send(t, e, message("{}")); string(r.Body) != "xn--bcher-kva.test" {
		t.Errorf("got %+v", r)
	}
	answer = resolveTo("10.0.0.1")
	if wantCode(t, send(t, e, message("{}")), "ADDRESS_NOT_ALLOWED"); strings.Join(dialled, " ") != "11.0.0.1:80" {
		t.Errorf("dialled %v", dialled)
	}
}

func TestSilentAndRefusingAddressesDoNotHideAWorkingOne(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	sender := newSender(t, netguard.Config{
		Resolver: resolveTo("127.0.0.2", "127.0.0.3", "127.0.0.1"),
		Dialer: dialFunc(func(ctx context.Context, address string) (net.Conn, error) {
			if strings.HasPrefix(address, "127.0.0.2:") {
				<-ctx.Done()
			}
			return dialLoopback(ctx, address)
		}),
	}, attempt.Config{})
	target := attempt.Target{URL: strings.Replace(receiver.URL, "127.0.0.1", "many.test", 1), Timeout: time.Hour}
	wantCode(t, send(t, endpointOf(t, sender, target), message("{}")), "")
}

func TestEachNetworkFaultHasItsOwnCode(t *testing.T) {
	dialFails := func(err error) netguard.Config {
		return netguard.Config{Dialer: dialFunc(func(context.Context, string) (net.Conn, error) {
			return nil, &net.OpError{Op: "dial", Err: err}
		})}
	}
	lookupFails := func(err error) netguard.Config {
		return netguard.Config{Resolver: resolveFunc(func() ([]netip.Addr, error) { return nil, err })}
	}
	reset := rawServer(t, func(conn net.Conn) { readRequest(conn); conn.(*net.TCPConn).SetLinger(0) })
	silent := rawServer(t, func(conn net.Conn) { io.Copy(io.Discard, conn) })
	plain := rawServer(t, func(conn net.Conn) { io.WriteString(conn, accepted); io.Copy(io.Discard, conn) })
	for _, c := range []struct {
		code, origin string
		policy       netguard.Config
	}{
		{"DNS_NOT_FOUND", "https://a.test", lookupFails(&net.DNSError{IsNotFound: true})},
		{"DNS_NOT_FOUND", "https://a.test", lookupFails(nil)},
		{"DNS_FAILED", "https://a.test", lookupFails(&net.DNSError{IsTimeout: true, Server: "CANARY"})},
		{"INTERRUPTED", "https://a.test", lookupFails(&net.DNSError{Err: "socket: too many open files"})},
		{"INTERRUPTED", "https://a.test", dialFails(syscall.EMFILE)},
		{"CONNECTION_REFUSED", "https://a.test", dialFails(syscall.ECONNREFUSED)},
		{"HOST_UNREACHABLE", "https://a.test", dialFails(syscall.EHOSTUNREACH)},
		{code: "CONNECTION_RESET", origin: "http://" + reset},
		{code: "TIMEOUT", origin: "http://" + silent},
		{code: "TIMEOUT", origin: "https://" + silent},
		{code: "TLS_FAILED", origin: "https://" + plain},
	} {
		target := attempt.Target{URL: strings.Replace(c.origin, "//", "//u:CANARY@", 1) + "/CANARY?token=CANARY"}
		if c.code == "TIMEOUT" {
			target.Timeout = 100 * time.Millisecond
		}
		wantCode(t, send(t, endpointOf(t, newSender(t, c.policy, attempt.Config{}), target), message("{}")), c.code)
	}
}

// tlsReceiver serves receiver.test with a self-signed certificate, which it returns as a pool.
func tlsReceiver(t *testing.T, lifetime time.Duration) (port string, roots *x509.CertPool) {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{DNSNames: []string{"receiver.test"}, NotAfter: time.Now().Add(lifetime)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	cert, _ := x509.ParseCertificate(der)
	roots = x509.NewCertPool()
	roots.AddCert(cert)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, r.RemoteAddr) }))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	_, port, _ = net.SplitHostPort(server.Listener.Addr().String())
	return port, roots
}

func TestCertificatesAreVerified(t *testing.T) {
	good, goodRoots := tlsReceiver(t, time.Hour)
	expired, expiredRoots := tlsReceiver(t, -time.Hour)
	for _, c := range []struct {
		code, host string
		roots      *x509.CertPool
	}{
		{"", "receiver.test:" + good, goodRoots},
		{"TLS_CERTIFICATE_UNTRUSTED", "receiver.test:" + good, nil},
		{"TLS_HOSTNAME_MISMATCH", "other.test:" + good, goodRoots},
		{"TLS_CERTIFICATE_EXPIRED", "receiver.test:" + expired, expiredRoots},
	} {
		sender := newSender(t, netguard.Config{}, attempt.Config{RootCAs: c.roots})
		e := endpointOf(t, sender, attempt.Target{URL: "https://" + c.host + "/?token=CANARY"})
		first, second := send(t, e, message("{}")), send(t, e, message("{}"))
		if wantCode(t, first, c.code); string(first.Body) != string(second.Body) {
			t.Errorf("the connection was not reused: %s, then %s", first.Body, second.Body)
		}
	}
}

func TestAFamilyWithoutARouteDoesNotHideTheOthersFailure(t *testing.T) {
	for code, ipv4Err := range map[string]error{"TIMEOUT": os.ErrDeadlineExceeded, "CONNECTION_REFUSED": syscall.ECONNREFUSED, "HOST_UNREACHABLE": syscall.EHOSTUNREACH} {
		for _, order := range [][]string{{"2a00::1", "11.0.0.1"}, {"11.0.0.1", "2a00::1"}} {
			sender := newSender(t, netguard.Config{
				Resolver: resolveTo(order...),
				Dialer: dialFunc(func(_ context.Context, address string) (net.Conn, error) {
					if address[0] == '[' {
						return nil, &net.OpError{Op: "dial", Err: syscall.ENETUNREACH}
					}
					return nil, &net.OpError{Op: "dial", Err: ipv4Err}
				}),
			}, attempt.Config{})
			wantCode(t, send(t, endpointOf(t, sender, attempt.Target{URL: "https://a.test"}), message("{}")), code)
		}
	}
}

func TestRunningOutOfFilesIsToldToTheOperator(t *testing.T) {
	sender := newSender(t, netguard.Config{Dialer: dialFunc(func(context.Context, string) (net.Conn, error) { return nil, syscall.EMFILE })}, attempt.Config{})
	if r := send(t, endpointOf(t, sender, attempt.Target{URL: "https://a.test"}), message("{}")); !strings.Contains(r.OwnFault, "open files") {
		t.Errorf("got %+v", r)
	}
}
