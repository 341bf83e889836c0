package fault

import (
	"strings"
	"unicode/utf8"
)

// CheckText refuses what PostgreSQL cannot store as text, and text of more than limit characters.
func CheckText(field, text string, limit int) error {
	switch {
	case !utf8.ValidString(text):
		return Invalid(field, "is not valid UTF-8")
	case strings.IndexByte(text, 0) >= 0:
		return Invalid(field, "contains a NUL character")
	case len(text) > limit && utf8.RuneCountInString(text) > limit:
		return Invalid(field, "is longer than %d characters", limit)
	}
	return nil
}
