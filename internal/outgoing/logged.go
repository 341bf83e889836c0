package outgoing

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/eventname"
)

// The log keeps of a request's headers only what it cannot work out later, as "Name: value\n" lines. It
// never has a signature, a credential or the value of a subscription's own header.

const mask = "********"

// usualLines are in every request whose subscription does not replace them, so the log leaves them out.
var usualLines = [][2]string{{"Content-Type", "application/json"}, {"Accept", "*/*"}}

// Logged returns the lines for the log that all of the target's requests to that host share.
func (w *Writer) Logged(host string) []byte {
	lines := []byte("Host: " + host + "\n")
	for line := range strings.Lines(string(w.shared)) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\r\n"), ": ")
		switch {
		case w.own(name) || !HasDefault(name):
			value = mask
		case name != "User-Agent":
			continue
		}
		lines = append(lines, name+": "+value+"\n"...)
	}
	return lines
}

// LoggedWith returns what Logged gave, with the lines that only some messages have.
func (w *Writer) LoggedWith(shared []byte, m Message) []byte {
	if m.TraceParent == "" && !m.Test {
		return shared
	}
	return []byte(string(shared) + strings.ReplaceAll(string(w.appendOptional(nil, m)), "\r\n", "\n"))
}

// FromLog returns the headers of a logged request, given its logged lines, or none if it has no lines.
func FromLog(lines []byte, brand string, m Message, bodySize int, sent time.Time) map[string]string {
	headers := map[string]string{}
	if len(lines) == 0 {
		return headers
	}
	named := map[string]bool{}
	for line := range strings.Lines(string(lines)) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		headers[name], named[strings.ToLower(name)] = value, true
	}
	prefix := brandPrefix(brand)
	for _, header := range append([][2]string{
		{"Content-Length", strconv.Itoa(bodySize)},
		{prefix + "Signature", "sha256=" + mask}, {prefix + "Event", eventname.Header(m.Event)},
		{prefix + "Delivery", m.DeliveryID}, {prefix + "Attempt", strconv.Itoa(m.Number)},
		{"webhook-id", m.EventID}, {TimestampHeader, strconv.FormatInt(sent.Unix(), 10)}, {StandardSignatureHeader, "v1," + mask},
	}, usualLines...) {
		if !named[strings.ToLower(header[0])] {
			headers[header[0]] = header[1]
		}
	}
	return headers
}

func brandPrefix(brand string) string { return "X-" + cmp.Or(brand, "Ariftly") + "-" }
