// Package tag holds the rule for the tags of events and subscriptions, which the server and the command
// line share. sealpost.publish applies the same rule in SQL.
package tag

import (
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	// MaxPerEvent and MaxPerSubscription bound the two kinds of list.
	MaxPerEvent, MaxPerSubscription = 10, 100
	// MaxLength is in characters.
	MaxLength = 128
)

// Trim returns a tag without the white space around it.
func Trim(tag string) string { return strings.Trim(tag, " \t\r\n") }

// Clean returns the tags trimmed and without repeats, or nil if there are none. It refuses a list of
// more than most, and a blank tag, which is likely a value that the publisher lacked.
func Clean(field string, tags []string, most int) (cleaned []string, err error) {
	if len(tags) > most {
		return nil, fault.Invalid(field, "holds more than %d tags", most)
	}
	for _, tag := range tags {
		if tag = Trim(tag); tag == "" {
			return nil, fault.Invalid(field, "a tag cannot be blank")
		}
		if err := fault.CheckText(field, tag, MaxLength); err != nil {
			return nil, err
		}
		if !slices.Contains(cleaned, tag) {
			cleaned = append(cleaned, tag)
		}
	}
	return cleaned, nil
}
