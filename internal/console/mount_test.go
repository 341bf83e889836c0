package console_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/console"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
)

const appOrigin = "https://app.example"

func framedBy(origins ...string) func(*server.Config) {
	return func(cfg *server.Config) { cfg.Access.FrameAncestors = origins }
}

// siteBelow is a branded site behind a proxy that serves only /webhooks/, and fails the test if it is asked for more.
func siteBelow(t *testing.T, strip bool) *site {
	proxy := httptest.NewUnstartedServer(nil)
	t.Cleanup(proxy.Close)
	public := "http://" + proxy.Listener.Addr().String()
	s := newSite(t, sendsNothing, framedBy(appOrigin), func(cfg *server.Config) {
		cfg.Access.PublicURL, cfg.Access.AllowHTTP, cfg.Delivery.Product = public+"/webhooks/", true, "Acme <Cloud>"
	})
	node, _ := url.Parse(s.URL)
	var forward http.Handler = httputil.NewSingleHostReverseProxy(node)
	if strip {
		forward = http.StripPrefix("/webhooks", forward)
	}
	proxy.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/webhooks/") {
			t.Errorf("the browser was sent to %s", r.URL)
		}
		forward.ServeHTTP(w, r)
	})
	proxy.Start()
	s.URL, s.api, s.Operator = public, s.api.At(public+"/webhooks"), s.Operator.At(public+"/webhooks")
	return s
}

// crawl asks for every route, and then for whatever the pages link to. All of it must lie below base.
func crawl(t *testing.T, s *site, v *visitor, base string, csrf url.Values) {
	fill := s.routePaths()
	var queue, posts []string
	for pattern := range console.SessionRoutes() {
		method, path := fill(pattern)
		if path = base + strings.TrimPrefix(path, "/console"); method == "GET" {
			queue = append(queue, path)
		} else if !strings.HasSuffix(path, "/test") { // it would call the receiver
			posts = append(posts, path)
		}
	}
	check := func(d *document) (links []string) {
		if !strings.HasPrefix(d.Header.Get("Content-Type"), "text/html") {
			return nil
		}
		d.lacks("Sealpost", "ZgotmplZ").want(d.StatusCode, "· Acme <Cloud>")
		for n := range d.root.Descendants() {
			for _, a := range n.Attr {
				isFile := strings.HasPrefix(a.Val, "/webhooks/console/static/")
				isAddress := strings.HasPrefix(a.Val, "/") && a.Key != "value" && a.Key != "title" && a.Key != "placeholder"
				if isAddress && !isFile && !strings.HasPrefix(a.Val, base) {
					t.Errorf("%s has %s=%q", d.path(), a.Key, a.Val)
				} else if isAddress && (a.Key == "href" || a.Key == "src") {
					links = append(links, a.Val)
				}
			}
		}
		return links
	}
	for seen := map[string]bool{}; len(queue) > 0; queue = queue[1:] {
		if !seen[queue[0]] {
			seen[queue[0]] = true
			d := v.get(queue[0])
			if d.StatusCode != http.StatusOK && d.StatusCode != http.StatusForbidden {
				t.Errorf("%s: %d", queue[0], d.StatusCode)
			}
			queue = append(queue, check(d)...)
		}
	}
	for _, path := range posts {
		if strings.HasSuffix(path, "/switch") {
			continue // it would void the token
		}
		d := v.do("POST", path, csrf)
		if check(d); !strings.HasPrefix(d.path(), base) || strings.Contains(d.path(), "sign-in") {
			t.Errorf("POST %s led to %s", path, d.path())
		}
	}
}

func TestEveryPageStaysBelowThePublicPath(t *testing.T) {
	t.Parallel()
	for name, strip := range map[string]bool{"stripped": true, "kept": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := siteBelow(t, strip)
			v := s.stranger()
			v.get("/webhooks/").press("Sign in", "key", s.Operator.Key).want(http.StatusOK, "Tenants")
			s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/tenants/a%2Fb", nil)
			v.get("/webhooks/console/tenants/a%2Fb/edit").press("Save changes").want(http.StatusOK, "Changes saved")
			d := v.get("/webhooks/console//keys/../deliveries/?status=failed").press("Continue", "tenant", "acme")
			if d.path() != "/webhooks/console/deliveries?status=failed" {
				t.Errorf("choosing a tenant led to %s", d.path())
			}
			_, csrf := d.fill("Sign out")
			crawl(t, s, v, "/webhooks/console", csrf)
			d.press("Sign out").want(http.StatusOK, "Sign in to the console")

			if document := s.api.Want(t, http.StatusOK, "GET", "/openapi.json", nil); document.Text("servers.0.url") != "/webhooks" ||
				document.Text("info.title") != "Acme <Cloud>" {
				t.Errorf("the document has %v and %v", document.Value("servers"), document.Value("info.title"))
			}
			testkit.API{URL: s.URL}.Want(t, http.StatusOK, "GET", "/webhooks/readyz", nil)
		})
	}
}

func TestEveryPageStaysInItsFrame(t *testing.T) {
	t.Parallel()
	s := siteBelow(t, false)
	v := s.stranger()
	home := v.get(s.linkWith(object{"embed": true, "scopes": everyScope})).press("Open the console").want(http.StatusOK, "Overview")
	_, csrf := home.follow("API keys").follow("New key").fill("Create the key")
	crawl(t, s, v, home.path(), url.Values{"csrf": csrf["csrf"]})
}

func TestUsersTextIsNotTakenForAnAddress(t *testing.T) {
	t.Parallel()
	const text = `<a href="/console/keys"> /console`
	s := siteBelow(t, false)
	id := s.api.Subscribe(t, "https://receiver.example", object{"description": text}).Text("id")
	v := s.visit("webhooks:write")
	v.get("/webhooks/console/subscriptions/"+id).want(http.StatusOK, text).follow("Edit").press("Save changes").want(http.StatusOK, "Nothing changed")
}
