package console_test

import (
	"cmp"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

type object = testkit.Object

var (
	everyScope = []string{"webhooks:write", "events:write", "keys:write", "logs:read"}
	oneAttempt = object{"max_attempts": 1}
)

// site is a node with the tenant acme.
type site struct {
	*testnode.Node
	t   testing.TB
	api testkit.API
}

func newSite(t testing.TB, changes ...func(*server.Config)) *site {
	node := testnode.Start(t, changes...)
	return &site{Node: node, t: t, api: node.Operator.NewTenant(t, "acme", "webhook-secrets:read")}
}

// sendsNothing makes a node on which subscriptions may name any host.
func sendsNothing(cfg *server.Config) { cfg.Role = server.RoleAPI }

func (s *site) link(scopes ...string) string { return s.linkWith(object{"scopes": scopes}) }

func (s *site) linkWith(fields object) string {
	return s.api.Want(s.t, http.StatusCreated, "POST", "/v1/portal-links", fields).Text("url")
}

// finished returns the id of the event's only delivery once that is no longer pending.
func (s *site) finished(eventID string) string {
	var log testkit.Reply
	testkit.Eventually(s.t, "the delivery to finish", func() bool {
		log = s.api.Do(s.t, "GET", "/v1/deliveries?event_id="+eventID, nil)
		return log.Len("data") == 1 && log.Text("data.0.status") != "pending"
	})
	return log.Text("data.0.id")
}

// visitor is a browser that runs no scripts.
type visitor struct {
	t      testing.TB
	origin string
	client *http.Client
}

func (s *site) stranger() *visitor {
	jar, _ := cookiejar.New(nil)
	return &visitor{t: s.t, origin: s.URL, client: &http.Client{Jar: jar, Timeout: testkit.Patience}}
}

func (s *site) visit(scopes ...string) *visitor {
	v := s.stranger()
	v.get(s.link(scopes...)).want(http.StatusOK).press("Open the console")
	return v
}

func (s *site) signIn(key string) *visitor {
	v := s.stranger()
	v.get("/console").press("Sign in", "key", key).want(http.StatusOK)
	return v
}

func (v *visitor) get(path string, header ...string) *document {
	v.t.Helper()
	return v.do("GET", path, nil, header...)
}

// do follows redirects. The header comes as pairs of a name and a value.
func (v *visitor) do(method, path string, form url.Values, header ...string) *document {
	v.t.Helper()
	req, err := http.NewRequest(method, v.origin+strings.TrimPrefix(path, v.origin), strings.NewReader(form.Encode()))
	if err != nil {
		v.t.Fatal(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Sec-Fetch-Site", "same-origin")
	for pair := range slices.Chunk(header, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := v.client.Do(req)
	if err != nil {
		v.t.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	root, err := html.Parse(strings.NewReader(string(body)))
	if err != nil {
		v.t.Fatal(err)
	}
	return &document{visitor: v, Response: resp, root: root, source: string(body)}
}

// document is a page that a visitor has open.
type document struct {
	*visitor
	*http.Response
	root   *html.Node
	source string
}

func (d *document) path() string { return d.Request.URL.RequestURI() }

// want fails the test unless the page has the status and shows each of the texts.
func (d *document) want(status int, texts ...string) *document {
	d.t.Helper()
	shown := textOf(d.root)
	if d.StatusCode != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(shown, text) }) {
		d.t.Fatalf("%s: want %d with %q, got %d: %.3000s", d.path(), status, texts, d.StatusCode, strings.Join(strings.Fields(shown), " "))
	}
	return d
}

func (d *document) lacks(texts ...string) *document {
	d.t.Helper()
	for _, text := range texts {
		if strings.Contains(d.source, text) || strings.Contains(textOf(d.root), text) {
			d.t.Errorf("%s holds %q", d.path(), text)
		}
	}
	return d
}

// text returns that of the element with the id, or "".
func (d *document) text(id string) string {
	for n := range d.root.Descendants() {
		if attr(n, "id") == id {
			return textOf(n)
		}
	}
	return ""
}

func (d *document) elements(tag string) (found []*html.Node) {
	for n := range d.root.Descendants() {
		if n.Type == html.ElementNode && n.Data == tag {
			found = append(found, n)
		}
	}
	return found
}

func (d *document) labelled(tag, label string) *html.Node {
	d.t.Helper()
	for _, n := range d.elements(tag) {
		if strings.Contains(textOf(n), label) {
			return n
		}
	}
	d.t.Fatalf("%s has no <%s> that says %q", d.path(), tag, label)
	return nil
}

func (d *document) follow(label string) *document {
	d.t.Helper()
	to, _ := d.Request.URL.Parse(attr(d.labelled("a", label), "href"))
	return d.get(to.String())
}

// fill returns the form of a button, with what a browser would send for it.
func (d *document) fill(label string) (form *html.Node, values url.Values) {
	d.t.Helper()
	button := d.labelled("button", label)
	for form = button; form.Data != "form"; {
		form = form.Parent
	}
	values = url.Values{}
	for n := range form.Descendants() {
		switch name := attr(n, "name"); {
		case name == "", n.Data == "button" && n != button, attr(n, "type") == "checkbox" && !has(n, "checked"):
		case n.Data == "textarea":
			values.Add(name, strings.ReplaceAll(textOf(n), "\n", "\r\n"))
		case n.Data == "select":
			chosen := n.FirstChild
			for option := range n.ChildNodes() {
				if has(option, "selected") {
					chosen = option
				}
			}
			values.Add(name, attr(chosen, "value"))
		default:
			values.Add(name, strings.ReplaceAll(attr(n, "value"), "\n", ""))
		}
	}
	return form, values
}

// press sends a button's form, after typing pairs of a field's name and its value.
func (d *document) press(label string, typed ...string) *document {
	d.t.Helper()
	form, values := d.fill(label)
	for pair := range slices.Chunk(typed, 2) {
		values.Set(pair[0], pair[1])
	}
	if cmp.Or(attr(form, "method"), "get") == "get" {
		return d.get(attr(form, "action") + "?" + values.Encode())
	}
	return d.do("POST", attr(form, "action"), values)
}

func attr(n *html.Node, name string) string {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

func has(n *html.Node, name string) bool {
	return slices.ContainsFunc(n.Attr, func(a html.Attribute) bool { return a.Key == name })
}

func textOf(n *html.Node) string {
	var text strings.Builder
	for part := range n.Descendants() {
		if part.Type == html.TextNode {
			text.WriteString(part.Data)
		}
	}
	return text.String()
}
