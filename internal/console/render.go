package console

import (
	"bytes"
	"cmp"
	"embed"
	"html/template"
	"io/fs"
	"path"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
)

//go:embed templates static
var files embed.FS

// parsePages returns each file of templates/pages, by name, joined with the layout and the shared components.
func parsePages(static *assets) map[string]*template.Template {
	shared := template.New("").Option("missingkey=zero").Funcs(functions).Funcs(template.FuncMap{"asset": static.path})
	template.Must(shared.ParseFS(files, "templates/*.html"))
	names, _ := fs.Glob(files, "templates/pages/*.html") // the pattern is well-formed
	parsed := map[string]*template.Template{}
	for _, name := range names {
		parsed[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return parsed
}

// view is what every template is given.
type view struct {
	Title, Brand, Product string
	// Accented says that the operator has chosen a colour.
	Accented bool
	// Terms are those of the visitor's session or link, and Frame is nil unless that is embedded.
	Terms access.Terms
	Frame *frameView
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

// frameView is what the script needs to talk to the page around a frame.
type frameView struct {
	Parents []string
	// Ended says that the session is over, and Opening that its link has not been used yet.
	Ended, Opening bool
}

// Watched reports whether the script must notice the end of the session while the page stays open.
func (v view) Watched() bool {
	if v.Frame != nil {
		return !v.Frame.Ended && !v.Frame.Opening
	}
	return v.Caller != nil && v.Terms.User != ""
}

// Can reports whether the visitor holds the scope.
func (v view) Can(scope access.Scope) bool { return v.Caller != nil && v.Caller.Can(scope) }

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
	var frame *frameView
	if req.embedded() {
		frame = &frameView{Parents: req.Access.FrameAncestors(), Ended: name == endedPage, Opening: section == "enter"}
	}
	var out bytes.Buffer
	err := req.pages()[name].ExecuteTemplate(&out, "layout", view{
		Title: title, Brand: req.Brand, Product: cmp.Or(req.Product, "Sealpost"), Accented: req.Look.Accent != nil,
		Terms: req.terms, Frame: frame, Path: req.r.URL.EscapedPath(), Section: section, Caller: req.caller,
		Flash: req.takeFlash(), Form: req.form, Refreshing: req.refreshing(), Page: content,
	})
	if err != nil {
		return err
	}
	req.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	req.w.WriteHeader(req.status)
	_, _ = req.w.Write(req.mount.relocate(out.Bytes())) // a visitor who has left needs no answer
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
