package console

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/eventname"
)

// A list of event patterns is edited on one line. Names may hold spaces, commas and quotes, so an
// entry that would be read as something else goes in double quotes with backslash escapes.

const patternSeparators = ",;\t\n"

var (
	// quotedPattern is an entry in quotes, with what ends it.
	quotedPattern = regexp.MustCompile(`^("(?:[^"\\]|\\.)*"|'[^']*')(?:[,;\s]|$)`)
	// spacedPatterns is a row such as "invoice.paid customer.*", which nobody means as one name.
	spacedPatterns = regexp.MustCompile(`^[\w:/-]*[.*][\w:/.*-]*(?: +[\w:/.*-]+)+$`)
)

// readPatterns also takes a list that was pasted from code, in its brackets.
func readPatterns(text string) (patterns []string) {
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "[") && strings.IndexByte(text, ']') == len(text)-1 {
		text = text[1 : len(text)-1]
	}
	for len(patterns) <= maxPicked {
		if text = strings.TrimLeft(text, patternSeparators+" "); text == "" {
			break
		}
		if match := quotedPattern.FindStringSubmatch(text); match != nil {
			plain, err := strconv.Unquote(match[1])
			if err != nil {
				plain = match[1][1 : len(match[1])-1]
			}
			patterns, text = append(patterns, plain), text[len(match[0]):]
			continue
		}
		end := strings.IndexAny(text, patternSeparators)
		if end < 0 {
			end = len(text)
		}
		if entry := strings.TrimSpace(text[:end]); spacedPatterns.MatchString(entry) {
			patterns = append(patterns, strings.Fields(entry)...)
		} else {
			patterns = append(patterns, entry)
		}
		text = text[end:]
	}
	return slices.DeleteFunc(patterns, func(pattern string) bool { return pattern == "" })
}

func writePatterns(patterns []string) string {
	entries := slices.Clone(patterns)
	for i, pattern := range patterns {
		if strings.IndexAny(pattern, `"'[`) == 0 || strings.ContainsAny(pattern, patternSeparators) || spacedPatterns.MatchString(pattern) {
			entries[i] = strconv.Quote(pattern)
		}
	}
	return strings.Join(entries, ", ")
}

// family returns the pattern that covers the names with this one's first part, or "" if it has one part.
func family(name string) string {
	if at := strings.IndexAny(name, "./:"); at > 0 && at < len(name)-1 {
		return eventname.Fold(name[:at+1]) + "*"
	}
	return ""
}

// searched returns the text of the search box without the quotes and the comma that come along when
// it is copied from JSON. Any other quote may be part of an event's name.
func (f *form) searched() string {
	text := f.text("q")
	if bare := strings.Trim(text, `"',`); sealpostID.MatchString(bare) {
		return bare
	}
	if text = strings.TrimSuffix(text, ","); len(text) > 1 && strings.IndexAny(text, `"'`) == 0 && text[len(text)-1] == text[0] {
		if plain, err := strconv.Unquote(text); err == nil {
			return plain
		}
		return text[1 : len(text)-1]
	}
	return text
}

var sealpostID = regexp.MustCompile(`^(?i:evt|dlv|wh)_\w+$`)
