package attempt_test

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
)

// sharedDir is a temporary directory that a server can still use after it has given up root.
func sharedDir(t *testing.T) string {
	dir := testkit.Must(os.MkdirTemp("", "sealpost-attempt"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	testkit.Must(0, os.Chmod(dir, 0o755))
	return dir
}

func writeFile(dir, name, text string) string {
	path := filepath.Join(dir, name)
	testkit.Must(0, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// freeAddress returns a loopback address for a program that cannot choose its own port.
func freeAddress() string {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

// startProgram runs a server until the test ends or stop is called. It returns once the server's
// output matches ready, with the groups of that match, or with nil if the server exits first.
func startProgram(t *testing.T, ready string, path string, args ...string) (groups []string, stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	log := testkit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	output := func() string { return string(testkit.Must(os.ReadFile(log.Name()))) }
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = log, log, 5*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	testkit.Must(0, cmd.Start())
	running, exited := context.WithCancel(context.Background())
	go func() { cmd.Wait(); exited() }()
	stop = func() { cancel(); <-running.Done() }
	t.Cleanup(func() {
		stop()
		if log.Close(); t.Failed() {
			t.Logf("%s:\n%s", path, output())
		}
	})
	testkit.Eventually(t, path+" to start", func() bool {
		groups = regexp.MustCompile(ready).FindStringSubmatch(output())
		return groups != nil || running.Err() != nil
	})
	return groups, stop
}

// startOnFreePort is startProgram for a server that is told its address. It chooses again if
// another process takes the port first.
func startOnFreePort(t *testing.T, ready, path string, args func(address string) []string) (address string, stop func()) {
	for range 3 {
		address = freeAddress()
		if groups, stop := startProgram(t, ready, path, args(address)...); groups != nil {
			return address, stop
		}
	}
	t.Fatal(path, "does not start")
	return "", nil
}

// The key is RSA so that a server can offer RSA key exchange.
var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return testkit.Must(rsa.GenerateKey(rand.Reader, 2048)) })

// authority issues certificates for receiver.test.
type authority struct {
	cert  *x509.Certificate
	roots *x509.CertPool
}

func newAuthority() authority {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Test authority"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	a := authority{roots: x509.NewCertPool()}
	a.cert = testkit.Must(x509.ParseCertificate(testkit.Must(x509.CreateCertificate(rand.Reader, template, template, rsaKey().Public(), rsaKey()))))
	a.roots.AddCert(a.cert)
	return a
}

func (a authority) issue(changes ...func(*x509.Certificate)) []tls.Certificate {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "receiver.test"}, DNSNames: []string{"receiver.test"}, NotBefore: a.cert.NotBefore, NotAfter: a.cert.NotAfter,
	}
	for _, change := range changes {
		change(template)
	}
	der := testkit.Must(x509.CreateCertificate(rand.Reader, template, a.cert, rsaKey().Public(), rsaKey()))
	return []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: rsaKey()}}
}

// files writes the authority's certificate, and a receiver's certificate together with its key.
func (a authority) files(dir string) (authorityFile, receiverFile string) {
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return writeFile(dir, "ca.pem", encode("CERTIFICATE", a.cert.Raw)), writeFile(dir, "receiver.pem",
		encode("CERTIFICATE", a.issue()[0].Certificate[0])+encode("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey())))
}

// serveTLS serves with net/http, and returns an https URL for receiver.test. The versions of HTTP
// are those that cfg.NextProtos lists, or HTTP/1.1 if it lists none.
func serveTLS(t *testing.T, cfg *tls.Config, handler http.HandlerFunc) string {
	server := &http.Server{Handler: handler, ErrorLog: log.New(io.Discard, "", 0)}
	listener := testkit.Must(tls.Listen("tcp", "127.0.0.1:0", cfg))
	go server.Serve(listener)
	t.Cleanup(func() { server.Close() })
	return "https://receiver.test:" + portOf(listener.Addr().String())
}
