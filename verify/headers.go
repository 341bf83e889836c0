package verify

import (
	"iter"
	"net/http"
	"strings"
)

// headers holds the values that verification reads. Repeated lines are joined with commas, as a
// proxy may already have done.
type headers struct{ id, timestamp, standard, body, length string }

// readHeaders walks the map, because one that net/http did not build has names in any letter case.
func readHeaders(header http.Header, bodyHeader string) (got headers) {
	for name, lines := range header {
		switch {
		case sameName(name, "webhook-id"):
			got.id = join(got.id, lines)
		case sameName(name, "webhook-timestamp"):
			got.timestamp = join(got.timestamp, lines)
		case sameName(name, "webhook-signature"):
			got.standard = join(got.standard, lines)
		case sameName(name, bodyHeader):
			got.body = join(got.body, lines)
		case sameName(name, "content-length"):
			got.length = join(got.length, lines)
		}
	}
	got.id, got.timestamp = single(got.id), single(got.timestamp)
	return got
}

func sameName(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

func join(value string, lines []string) string {
	added := trim(strings.Join(lines, ","))
	if value == "" {
		return added
	}
	return value + "," + added
}

// single undoes the repetition of one value. Values that differ stay joined, and then match nothing.
func single(value string) string {
	first, rest, repeated := strings.Cut(value, ",")
	if !repeated {
		return value
	}
	first = trim(first)
	for other := range strings.SplitSeq(rest, ",") {
		if trim(other) != first {
			return value
		}
	}
	return first
}

func (h headers) requireStandard(bodyHeader string) error {
	var name string
	switch {
	case h.standard == "":
		name = "webhook-signature"
	case h.id == "":
		name = "webhook-id"
	case h.timestamp == "":
		name = "webhook-timestamp"
	default:
		return nil
	}
	if h.body != "" {
		return refuse(MissingHeader, "%s is missing; let the webhook-* headers through any proxy, or choose body-only "+
			"verification to accept %s alone, which does not stop replays", name, bodyHeader)
	}
	return refuse(MissingHeader, "%s is missing; pass all of the request's headers, and check that no proxy drops it", name)
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }

func trim(value string) string { return strings.Trim(value, " \t\r\n") }

// words splits at spaces and commas alike, since a comma both follows a version and joins two lines.
func words(value string) iter.Seq[string] {
	return func(yield func(string) bool) {
		start := 0
		for i := 0; i <= len(value); i++ {
			if i < len(value) && value[i] != ',' && !isSpace(value[i]) {
				continue
			}
			if i > start && !yield(value[start:i]) {
				return
			}
			start = i + 1
		}
	}
}

func isASCII(word string) bool {
	for i := range len(word) {
		if word[i] > 0x7f {
			return false
		}
	}
	return true
}
