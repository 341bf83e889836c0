//go:build unix

package console_test

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// product is examples/saas on localhost and the real binary on 127.0.0.1, which to a browser are two sites.
type product struct {
	t *testing.T
	// origin is the example's, and front passes its requests on. So the origin is known before either program starts.
	origin string
	front  *httptest.Server
	// operator calls Sealpost at its public URL, or at its own if that is HTTPS.
	operator testkit.API
}

func newProduct(t *testing.T) *product {
	front := httptest.NewUnstartedServer(nil)
	t.Cleanup(front.Close)
	return &product{t: t, front: front, origin: strings.Replace("http://"+front.Listener.Addr().String(), "127.0.0.1", "localhost", 1)}
}

func (p *product) settings() []string {
	return []string{
		"SEALPOST_FRAME_ANCESTORS=https://other.example, " + strings.ToUpper(p.origin) + "/", "SEALPOST_PRODUCT_NAME=Acme Orders",
		"SEALPOST_ACCENT=#0f766e", "SEALPOST_LOGO=../../examples/saas/static/logo.svg",
	}
}

// tempDir, unlike t.TempDir, is short enough for a socket's path and open to PostgreSQL's user.
func (p *product) tempDir() string {
	dir, err := os.MkdirTemp("", "sealpost-")
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { os.RemoveAll(dir) })
	os.Chmod(dir, 0o755)
	return dir
}

// besideDev starts the two as the guide does.
func (p *product) besideDev(example string) {
	dir := p.tempDir()
	dev := testnode.Spawn(p.t, testnode.Command(p.t, p.settings(), "dev", "--data-dir", dir, "--listen", "127.0.0.1:0"))
	dev.WaitFor(p.t, dev.Stdout, "curl ")
	p.t.Cleanup(func() { dev.Stop(p.t) })
	keys, _ := os.ReadFile(filepath.Join(dir, "credentials.env"))
	found := regexp.MustCompile(`(?s)URL=(\S+).*OPERATOR_KEY=(\S+)`).FindStringSubmatch(string(keys))
	p.operator = testkit.API{URL: found[1], Key: found[2]}
	p.startExample(example, "SEALPOST_DATA_DIR="+dir)
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr notice;
events {}
http {
	access_log off;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	ssl_certificate site.pem; ssl_certificate_key site.pem;
	server {
		listen %s;
		location /webhooks/ {
			proxy_pass %s;
			proxy_http_version 1.1;
			proxy_set_header Host $http_host;
			proxy_set_header X-Forwarded-Proto $scheme;
			proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
		}
		location / { return 404; }
	}
}`

// behindNginx serves Sealpost below /webhooks/. With strip, nginx takes that off and speaks plain HTTP;
// without, it keeps the path and ends TLS.
func (p *product) behindNginx(example string, strip bool) {
	t, database := p.t, pgtest.MigratedURL(p.t)
	dir := p.tempDir()
	nginx := exec.Command(testkit.Program(t, "nginx", "/usr/sbin/nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	socket := filepath.Join(dir, "nginx.sock")
	address := testkit.PortFor(t, socket)
	public, listen := "https://"+address+"/webhooks", "unix:"+socket+" ssl"
	if strip {
		public, listen = "http://"+address+"/webhooks", "unix:"+socket
	}
	node := testnode.Serve(t, database, append(p.settings(),
		"SEALPOST_PUBLIC_URL="+public, "SEALPOST_TRUSTED_PROXIES=127.0.0.1", fmt.Sprint("SEALPOST_ALLOW_HTTP=", strip))...)
	upstream := node.URL
	p.operator = testkit.API{URL: node.URL + "/webhooks", Key: testnode.OperatorKey(t, database)}
	if strip {
		upstream, p.operator.URL = node.URL+"/", public
	}
	os.WriteFile(filepath.Join(dir, "site.pem"), testCertificate(), 0o600)
	os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, listen, upstream), 0o600)
	started := testnode.Spawn(t, nginx)
	started.WaitFor(t, started.Log, "using the")

	// This is the key that the guide recommends.
	key := p.operator.Want(t, http.StatusCreated, "POST", "/v1/keys",
		object{"name": "example", "scopes": []string{"tenants:write", "events:write", "webhooks:write", "webhook-secrets:read"}}).Text("key")
	p.startExample(example, "SEALPOST_URL="+p.operator.URL, "SEALPOST_OPERATOR_KEY="+key)
}

func testCertificate() []byte {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	key, _ := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
}

func buildExample(t *testing.T) string {
	program := filepath.Join(t.TempDir(), "saas")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", program, "../../examples/saas").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return program
}

func (p *product) startExample(program string, env ...string) {
	cmd := exec.Command(program, "-listen", "127.0.0.1:0")
	cmd.Env = env
	example := testnode.Spawn(p.t, cmd)
	example.WaitFor(p.t, example.Log, "open http://localhost:")
	_, port, _ := strings.Cut(strings.TrimSpace(example.Log.String()), "localhost:")
	p.front.Config.Handler = httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:" + port})
	p.front.Start()
}

// signUp returns a caller for the new tenant.
func (p *product) signUp(b *tab) testkit.API {
	p.t.Helper()
	b.open(p.origin)
	b.keys("#company", "Globex")
	b.activate("#sign-up")
	return p.operator.With("X-Tenant", run(b, script[string](b, element("#customer")+`.dataset.id`)))
}

func TestTheGuideShowsTheExampleAsItIs(t *testing.T) {
	t.Parallel()
	guide, _ := os.ReadFile("../../docs/add-webhooks.md")
	source, _ := os.ReadFile("../../examples/saas/webhooks.go")
	words := func(text []byte) string { return strings.Join(strings.Fields(string(text)), " ") }
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllSubmatch(guide, -1)
	for _, block := range blocks {
		if !strings.Contains(words(source), words(block[1])) {
			t.Errorf("examples/saas/webhooks.go does not have\n%s", block[1])
		}
	}
	if len(blocks) == 0 {
		t.Error("the guide has no code")
	}
}
