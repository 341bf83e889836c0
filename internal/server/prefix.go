package server

import (
	"cmp"
	"net/http"
	"strings"
)

// withoutPrefix takes the public URL's path off the requests that still have it, so that it does not
// matter whether the proxy strips it.
func withoutPrefix(prefix string, next http.Handler) http.Handler {
	if prefix == "" {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The prefix has no character that needs escaping, so it starts both forms of the path.
		if rest, ok := strings.CutPrefix(r.URL.EscapedPath(), prefix); ok && (rest == "" || rest[0] == '/') {
			stripped, address := *r, *r.URL
			address.Path, address.RawPath = cmp.Or(address.Path[len(prefix):], "/"), strings.TrimPrefix(address.RawPath, prefix)
			stripped.URL, r = &address, &stripped
		}
		next.ServeHTTP(w, r)
	})
}
