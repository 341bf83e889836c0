// Package eventname holds the rules for event names and for the patterns that match them.
package eventname

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	maxLength = 200
	// separators are the characters that a pattern's "*" may follow.
	separators = "./:"
)

// Check refuses text that is not an event name. sealpost.publish applies the same rule in SQL.
func Check(field, name string) error { return check(field, name, maxLength) }

func check(field, name string, limit int) error {
	switch {
	case name == "":
		return fault.Invalid(field, "is required: an event name such as invoice.paid")
	case !utf8.ValidString(name):
		return fault.Invalid(field, "is not valid UTF-8")
	case len(name) > limit && utf8.RuneCountInString(name) > limit:
		return fault.Invalid(field, "an event name is at most %d characters", maxLength)
	case name[0] == ' ' || name[len(name)-1] == ' ':
		return fault.Invalid(field, "%q starts or ends with a space", name)
	}
	for _, r := range name {
		if r == '*' || !printable(r) {
			return fault.Invalid(field, "%q has the character %+q; an event name holds printable characters other than *", name, r)
		}
	}
	return nil
}

// printable leaves out what cannot be seen or would pass for a space. It lets through characters
// that Unicode has yet to assign, so that a name does not depend on the version of its tables.
func printable(r rune) bool {
	if r < utf8.RuneSelf {
		return ' ' <= r && r <= '~'
	}
	return !unicode.In(r, unicode.Cc, unicode.Cf, unicode.Co, unicode.Z)
}

// CheckPattern refuses text that is not a name, a name followed by ".*", "/*" or ":*", or "*".
func CheckPattern(field, pattern string) error {
	if pattern == "*" {
		return nil
	}
	prefix, wild := strings.CutSuffix(pattern, "*")
	family := wild && len(prefix) > 1 && strings.IndexByte(separators, prefix[len(prefix)-1]) >= 0
	if pattern == "" || wild && !family || strings.Contains(prefix, "*") {
		return fault.Invalid(field, `%.200q is not a pattern; use a name, "invoice.*", "orders/*" or "*"`, pattern)
	}
	if family {
		return check(field, prefix, maxLength+1)
	}
	return Check(field, pattern)
}

// Matches reports whether the pattern covers the name. The case of ASCII letters is ignored.
func Matches(pattern, name string) bool {
	if prefix, wild := strings.CutSuffix(pattern, "*"); wild {
		return len(name) > len(prefix) && equalFold(name[:len(prefix)], prefix)
	}
	return equalFold(pattern, name)
}

func equalFold(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if lower(a[i]) != lower(b[i]) {
			return false
		}
	}
	return true
}

// Fold returns the name with its ASCII letters in lower case, as PostgreSQL's lower does in the
// collation "C". Two names are the same if they fold alike.
func Fold(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return 'A' <= r && r <= 'Z' }) {
		return name
	}
	folded := []byte(name)
	for i, c := range folded {
		folded[i] = lower(c)
	}
	return string(folded)
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// Header returns the name as a header carries it, with "%" and every byte that is not printable
// ASCII percent-encoded.
func Header(name string) string {
	const hex = "0123456789ABCDEF"
	escaped := func(r rune) bool { return r == '%' || r < ' ' || r > '~' }
	if !strings.ContainsFunc(name, escaped) {
		return name
	}
	encoded := make([]byte, 0, 3*len(name))
	for _, c := range []byte(name) {
		if escaped(rune(c)) {
			encoded = append(encoded, '%', hex[c>>4], hex[c&15])
		} else {
			encoded = append(encoded, c)
		}
	}
	return string(encoded)
}
