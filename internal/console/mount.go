package console

import (
	"bytes"
	"net/http"
	"regexp"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
)

// mount is where the browser finds what handlers and templates call /console.
type mount struct {
	// prefix is the path of the public URL, and frame the id of an embedded session's frame. Either may be empty.
	prefix, frame string
}

func (h *Handler) mountOf(r *http.Request) mount {
	return mount{h.cfg.Access.PathPrefix(), access.FrameOf(r)}
}

// enterFrame turns a request for a frame's page into one for /console/… that knows its frame.
func enterFrame(r *http.Request) *http.Request {
	rest, framed := strings.CutPrefix(r.URL.EscapedPath(), access.FramesPath)
	if frame, _, _ := strings.Cut(rest, "/"); framed && access.IsFrame(frame) {
		address := *r.URL
		address.Path, address.RawPath = root+address.Path[len(access.FramesPath+frame):], root+rest[len(frame):]
		r = access.InFrame(r, frame)
		r.URL = &address
	}
	// A link belongs to the frame that it opens, or to none, wherever it is asked for.
	if token, ok := strings.CutPrefix(r.URL.Path, root+"/enter/"); ok {
		return access.InFrame(r, access.LinkFrame(token))
	}
	return r
}

// isOwn reports whether the address starts with a path of the console's.
func isOwn(address string) bool {
	rest, ok := strings.CutPrefix(address, root)
	return ok && (rest == "" || strings.ContainsRune("/?#", rune(rest[0])))
}

// locate returns what the browser must ask for to get an address of the console's. Any other is unchanged.
func (m mount) locate(address string) string {
	switch {
	case !isOwn(address):
		return address
	// All frames share the static files, so that a browser keeps them. A link's own path names its frame.
	case m.frame == "", strings.HasPrefix(address, root+"/static/"), strings.HasPrefix(address, root+"/enter/"):
		return m.prefix + address
	}
	return m.prefix + access.FramesPath + m.frame + address[len(root):]
}

var addressAttribute = regexp.MustCompile(`^(href|src|action|formaction|data-[a-z-]+-url)$`)

// relocate applies [mount.locate] to the addresses in a page's attributes. Users' text is never taken
// for one, because its quotes are escaped wherever it stands.
func (m mount) relocate(page []byte) []byte {
	if m == (mount{}) {
		return page
	}
	moved := make([]byte, 0, len(page)+len(page)/8)
	for {
		equals := bytes.Index(page, []byte(`="`+root))
		if equals < 0 {
			return append(moved, page...)
		}
		start := equals + len(`="`)
		end := start + max(bytes.IndexByte(page[start:], '"'), 0)
		address := string(page[start:end])
		if name := page[bytes.LastIndexAny(page[:equals], " \t\n")+1 : equals]; addressAttribute.Match(name) {
			address = m.locate(address)
		}
		moved, page = append(append(moved, page[:start]...), address...), page[end:]
	}
}
