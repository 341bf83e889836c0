// Package eventname holds the rules for event names and for the patterns that match them.
package eventname

import (
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

const maxLength = 200

// Check refuses text that is not an event name. sealpost.publish applies the same rule in SQL.
func Check(field, name string) error {
	if name == "" {
		return fault.Invalid(field, "is required: an event name such as invoice.paid")
	}
	if len(name) > maxLength {
		return fault.Invalid(field, "an event name is at most %d characters", maxLength)
	}
	for _, r := range name {
		letterOrDigit := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		if !letterOrDigit && !strings.ContainsRune("_-:.", r) {
			return fault.Invalid(field, "%q has the character %q; an event name holds letters, digits and _ - : .", name, r)
		}
	}
	return nil
}

// CheckPattern refuses text that is not a name, a name followed by ".*", or "*".
func CheckPattern(field, pattern string) error {
	if pattern == "*" {
		return nil
	}
	name := strings.TrimSuffix(pattern, ".*")
	if name == "" || len(name) <= maxLength && strings.Contains(name, "*") {
		return fault.Invalid(field, `%q is not a pattern; use a name, "invoice.*" or "*"`, pattern)
	}
	return Check(field, name)
}

// Matches reports whether the pattern covers the name, in any letter case.
func Matches(pattern, name string) bool {
	if prefix, wild := strings.CutSuffix(pattern, "*"); wild {
		return len(name) > len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
	}
	return strings.EqualFold(pattern, name)
}
