package console

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"path"
	"slices"
)

// asset is a file under /console/static.
type asset struct {
	contentType string
	content     []byte
}

// assetTypes does not leave the choice to the host, where Windows may call a script text/plain.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

// assetPolicy lets an SVG logo style itself, and keeps it from acting as a page of ours if it is opened as one.
const assetPolicy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; sandbox"

// assets are the folder static, and the files that the operator's look adds: logo and accent.css.
type assets struct {
	byName map[string]asset
	// version changes with any of them, so that browsers may keep them for good.
	version string
}

func newAssets(look Look) *assets {
	a := &assets{byName: map[string]asset{}}
	names, _ := fs.Glob(files, "static/*") // the pattern is well-formed
	for _, name := range names {
		content, _ := files.ReadFile(name) // it was just listed
		a.byName[path.Base(name)] = asset{assetTypes[path.Ext(name)], content}
	}
	logo := a.byName["icon.svg"]
	if look.Accent != nil {
		a.byName["accent.css"] = asset{assetTypes[".css"], []byte(look.Accent.styleSheet())}
		logo.content = bytes.ReplaceAll(logo.content, []byte(`"#fff"`), []byte(`"`+look.Accent.ink().String()+`"`))
		logo.content = bytes.ReplaceAll(logo.content, []byte("#4f46e5"), []byte(look.Accent.String()))
	}
	if look.Logo != nil {
		logo = asset(*look.Logo)
	}
	a.byName["logo"] = logo

	hash := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(a.byName)) {
		hash.Write(a.byName[name].content)
	}
	a.version = fmt.Sprintf("%.6x", hash.Sum(nil))
	return a
}

func (a *assets) path(name string) string { return root + "/static/" + name + "?v=" + a.version }

func (a *assets) serve(w http.ResponseWriter, r *http.Request) {
	file, ok := a.byName[r.PathValue("name")]
	if !ok {
		http.NotFound(w, r)
		return
	}
	// During an upgrade an older node may be asked for a newer page's files.
	if r.URL.Query().Get("v") == a.version {
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	w.Header().Set("Content-Security-Policy", assetPolicy)
	w.Header().Set("Content-Type", file.contentType)
	_, _ = w.Write(file.content) // a visitor who has left needs no answer
}
