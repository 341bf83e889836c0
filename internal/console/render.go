package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"

	"github.com/sealpost/sealpost/internal/access"
)

//go:embed templates static
var files embed.FS

// pages holds each file of templates/pages, by name, joined with the layout and the shared components.
var pages = sync.OnceValue(func() map[string]*template.Template {
	shared := template.Must(template.New("").Option("missingkey=zero").Funcs(functions).ParseFS(files, "templates/*.html"))
	names, _ := fs.Glob(files, "templates/pages/*.html") // the pattern is well-formed
	parsed := map[string]*template.Template{}
	for _, name := range names {
		parsed[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return parsed
})

// view is what every template is given.
type view struct {
	Title, Brand string
	// Path is the page's own, and Section the part of the navigation that it lies in.
	Path, Section string
	// Caller is nil for a visitor who is not signed in.
	Caller *access.Caller
	Flash  flash
	Form   *form
	// Refreshing lets a page leave out what the script does not replace.
	Refreshing bool
	Page       any
}

// Can reports whether the visitor holds the scope.
func (v view) Can(scope access.Scope) bool { return v.Caller != nil && v.Caller.Can(scope) }

// section is an entry of the navigation.
type section struct {
	Name, Label string
	scope       access.Scope
	anyTenant   bool
}

var sections = []section{
	{"", "Overview", access.WebhooksRead, false},
	{"deliveries", "Deliveries", access.WebhooksRead, false},
	{"subscriptions", "Subscriptions", access.WebhooksRead, false},
	{"events", "Events", access.EventsRead, false},
	{"tenants", "Tenants", access.TenantsRead, true},
	{"event-types", "Event types", access.WebhooksRead, true},
	{"keys", "API keys", access.KeysRead, true},
	{"requests", "Requests", access.LogsRead, true},
}

// Href returns the section's first page.
func (s section) Href() string { return path.Join(root, s.Name) }

// Sections returns those that the visitor may open.
func (v view) Sections() (open []section) {
	for _, s := range sections {
		if v.Can(s.scope) && (s.anyTenant || v.Caller.Tenant() != "") {
			open = append(open, s)
		}
	}
	return open
}

// TenantLabel returns the name by which the visitor knows their tenant.
func (v view) TenantLabel() string { return cmp.Or(v.Caller.TenantName(), v.Caller.Tenant()) }

// render sends a page whole, or fails with nothing sent.
func (req *request) render(name, title string, content any) error {
	section, _, _ := strings.Cut(strings.TrimPrefix(req.r.URL.Path[len(root):], "/"), "/")
	var out bytes.Buffer
	err := pages()[name].ExecuteTemplate(&out, "layout", view{
		Title: title, Brand: req.Brand, Path: req.r.URL.EscapedPath(), Section: section, Caller: req.caller,
		Flash: req.takeFlash(), Form: req.form, Refreshing: req.refreshing(), Page: content,
	})
	if err != nil {
		return err
	}
	req.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	req.w.WriteHeader(req.status)
	_, _ = out.WriteTo(req.w) // a visitor who has left needs no answer
	return nil
}

// pager links a page of a list to its neighbours. Either link may be empty.
type pager struct{ Newest, Older string }

func (req *request) pager(next *string) (p pager) {
	query := req.r.URL.Query()
	for name := range query {
		if query.Get(name) == "" {
			query.Del(name)
		}
	}
	if query.Has("cursor") {
		query.Del("cursor")
		p.Newest = withQuery(req.r.URL.Path, query)
	}
	if next != nil {
		query.Set("cursor", *next)
		p.Older = withQuery(req.r.URL.Path, query)
	}
	return p
}

// assetVersion changes with any static file, so that browsers may keep them for good.
var assetVersion = sync.OnceValue(func() string {
	hash := sha256.New()
	names, _ := fs.Glob(files, "static/*") // the pattern is well-formed
	for _, name := range names {
		content, _ := files.ReadFile(name) // it was just listed
		hash.Write(content)
	}
	return fmt.Sprintf("%.6x", hash.Sum(nil))
})

func assetPath(name string) string { return root + "/static/" + name + "?v=" + assetVersion() }

// assetTypes does not leave the choice to the host, where Windows may call a script text/plain.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	content, err := files.ReadFile("static/" + r.PathValue("name"))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	// During an upgrade an older node may be asked for a newer page's files.
	if r.URL.Query().Get("v") == assetVersion() {
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	w.Header().Set("Content-Type", assetTypes[path.Ext(r.PathValue("name"))])
	_, _ = w.Write(content) // a visitor who has left needs no answer
}
