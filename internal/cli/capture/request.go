// Package capture reads a webhook request as someone saved it, and finds out why its signature does not match.
package capture

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httputil"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/input"
)

// Request is a captured request.
type Request struct {
	Header http.Header
	Body   []byte
}

var (
	requestLine = regexp.MustCompile(`^[A-Z]+ \S+( HTTP/[\d.]+)?$`)
	blankLine   = regexp.MustCompile(`\r*\n[ \t>]*\r*\n|\r\r`)
)

// Parse reads headers, an empty line and a body. The request line may be missing. As in HTTP, the
// body ends where Content-Length says, if only white space follows.
func Parse(file []byte) (Request, error) {
	if text, err := input.Text(file); err == nil {
		file = text
	}
	head, body := bytes.TrimLeft(file, " \t\r\n"), []byte{}
	if at := blankLine.FindIndex(head); at != nil {
		head, body = head[:at[0]], head[at[1]:]
	}
	r := Request{Header: http.Header{}, Body: body}
	if bytes.HasPrefix(head, []byte("{")) || bytes.HasPrefix(head, []byte("[")) {
		return r, errors.New("this is a body without headers; give it with --body, and the headers with --header or --signature")
	}
	if err := r.SetHeaders(head); err != nil {
		return r, err
	}
	if strings.EqualFold(r.Header.Get("Transfer-Encoding"), "chunked") {
		if whole, err := io.ReadAll(httputil.NewChunkedReader(bytes.NewReader(body))); err == nil {
			r.Body = whole
		}
	} else if n := r.declaredLength(); n >= 0 && n < len(body) && len(bytes.TrimSpace(body[n:])) == 0 {
		r.Body = body[:n]
	}
	return r, nil
}

// declaredLength is negative if there is none.
func (r Request) declaredLength() int {
	n, err := strconv.Atoi(r.Header.Get("Content-Length"))
	if err != nil {
		return -1
	}
	return n
}

// SetHeaders reads "Name: value" lines, or a JSON object as frameworks log it, over the present headers.
func (r Request) SetHeaders(file []byte) error {
	if text, err := input.Text(file); err == nil {
		file = text
	}
	found := http.Header{}
	add := func(name, value string) {
		// CGI and PHP show X-Name as HTTP_X_NAME.
		name = strings.ReplaceAll(strings.TrimPrefix(name, "HTTP_"), "_", "-")
		found.Add(name, strings.TrimSpace(value))
	}
	var object map[string]any
	decoder := json.NewDecoder(bytes.NewReader(file))
	if decoder.UseNumber(); decoder.Decode(&object) == nil {
		for name, value := range object {
			values, listed := value.([]any)
			if !listed {
				values = []any{value}
			}
			for _, value := range values {
				add(name, fmt.Sprint(value))
			}
		}
	} else {
		for i, line := range strings.FieldsFunc(string(file), func(c rune) bool { return c == '\r' || c == '\n' }) {
			line = strings.Trim(line, "> \t") // curl -v marks a request's lines
			name, value, paired := strings.Cut(line, ":")
			switch name = strings.TrimSpace(name); {
			case line == "", i == 0 && requestLine.MatchString(line), paired && name == "": // the last as in HTTP/2's :path
			case paired && httpguts.ValidHeaderFieldName(name):
				add(name, value)
			default:
				return fmt.Errorf(`line %d is not a header such as "webhook-id: evt_…"; an empty line goes before the body`, i+1)
			}
		}
	}
	if len(found) == 0 {
		return errors.New("holds no header")
	}
	maps.Copy(r.Header, found)
	return nil
}

// SetSignature puts a signature of any scheme in its header.
func (r Request) SetSignature(value string) {
	value = strings.TrimSpace(value)
	name, _ := r.Branded("Signature")
	if strings.HasPrefix(value, "v1,") || strings.HasPrefix(value, publicLabel) || r.Header.Get("Webhook-Id") != "" && len(value) == base64Length {
		name = standardHeader
	}
	r.Header.Set(name, value)
}

// Branded returns a header of the X-Ariftly-Signature family, whatever the sender's brand.
func (r Request) Branded(last string) (name, value string) {
	prefix := "X-Ariftly-"
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		found, ok := strings.CutSuffix(name, "Signature")
		// A further signature can have any name, but no Delivery header beside it.
		if ok && strings.HasPrefix(found, "X-") && (r.Header[prefix+"Signature"] == nil || r.Header[found+"Delivery"] != nil) {
			prefix = found
		}
	}
	return prefix + last, r.Header.Get(prefix + last)
}
