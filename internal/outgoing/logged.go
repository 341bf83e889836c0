package outgoing

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/eventname"
)

// The log keeps of a request's headers only what it cannot work out later, as "Name: value\n" lines. It
// never has a signature, a credential or the value of a subscription's own header.

const mask = "********"

// usualLines are in every request whose subscription does not replace them, so the log leaves them out.
var usualLines = [][2]string{{"Content-Type", plainJSON}, {"Accept", "*/*"}}

// Logged returns the lines for the log that all of the target's requests to that host share.
func (w *Writer) Logged(host string) []byte {
	lines := []byte("Host: " + host + "\n")
	for line := range strings.Lines(string(w.shared)) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\r\n"), ": ")
		switch {
		case w.own(name) || !HasDefault(name):
			value = mask
		case slices.Contains(usualLines, [2]string{name, value}):
			continue
		}
		lines = append(lines, name+": "+value+"\n"...)
	}
	for _, s := range w.signatures {
		for _, name := range s.Headers() {
			lines = append(lines, name+": "+mask+"\n"...)
		}
	}
	return lines
}

// LoggedWith returns what Logged gave, with the lines that only some messages have. A line replaces an
// earlier one of its name. A transform's method and path are logged under HTTP/2's names for them.
func (w *Writer) LoggedWith(shared []byte, m Message, bodySize int) []byte {
	if m.TraceParent == "" && !m.Test && !m.composed {
		return shared
	}
	lines := w.appendOptional(slices.Clone(shared), m)
	if m.composed {
		lines = AppendHeader(lines, "Content-Length", strconv.Itoa(bodySize))
	}
	if m.Batch > 0 {
		for _, header := range m.names(w.brandPrefix) {
			lines = AppendHeader(lines, header[0], header[1])
		}
	}
	if m.Edits != nil {
		for _, header := range append([][2]string{{":method", m.Edits.Method}, {":path", m.Edits.ShownURI}}, m.Edits.Headers...) {
			if credentialName.MatchString(header[0]) {
				header[1] = mask
			}
			if header[1] != "" {
				lines = AppendHeader(lines, header[0], header[1])
			}
		}
	}
	return bytes.ReplaceAll(lines, []byte("\r\n"), []byte("\n"))
}

var credentialName = regexp.MustCompile(`(?i)auth|cookie|token|secret|password|api-?key`)

// Credentials returns the values of those of a transform's headers whose names suggest a secret.
func (e *Edits) Credentials() (values []string) {
	for _, header := range e.Headers {
		if credentialName.MatchString(header[0]) {
			values = append(values, header[1])
		}
	}
	return values
}

// names returns the headers that say which message this is.
func (m Message) names(prefix string) [][2]string {
	return [][2]string{
		{prefix + "Event", eventname.Header(m.Event)}, {prefix + "Delivery", m.DeliveryID}, {prefix + "Attempt", strconv.Itoa(m.Number)},
		{"webhook-id", m.EventID},
	}
}

// FromLog returns the headers of a logged request, given its logged lines, or none if it has no lines.
func FromLog(lines []byte, brand string, m Message, bodySize int, sent time.Time) map[string]string {
	headers := map[string]string{}
	if len(lines) == 0 {
		return headers
	}
	named := map[string]string{} // the spelling of each name
	for line := range strings.Lines(string(lines)) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		delete(headers, named[strings.ToLower(name)])
		headers[name], named[strings.ToLower(name)] = value, name
	}
	prefix := brandPrefix(brand)
	for _, header := range slices.Concat(usualLines, m.names(prefix), [][2]string{
		{"Content-Length", strconv.Itoa(bodySize)}, {prefix + "Signature", "sha256=" + mask},
		{TimestampHeader, strconv.FormatInt(sent.Unix(), 10)}, {StandardSignatureHeader, "v1," + mask},
	}) {
		if named[strings.ToLower(header[0])] == "" {
			headers[header[0]] = header[1]
		}
	}
	return headers
}

func brandPrefix(brand string) string { return "X-" + cmp.Or(brand, "Ariftly") + "-" }
