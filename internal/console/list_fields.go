package console

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

// Lists and maps are edited as text, one entry a line. An entry that a line cannot hold as it is
// goes in double quotes with backslash escapes, so that everything the API stores reads back the same.

func quoteEntry(text, separator string) string {
	awkward := func(r rune) bool { return !strconv.IsPrint(r) || strings.ContainsRune(separator, r) }
	if text == "" || text != strings.TrimSpace(text) || text[0] == '"' || strings.ContainsFunc(text, awkward) {
		return strconv.Quote(text)
	}
	return text
}

func unquoteEntry(text string) string {
	text = strings.TrimSpace(text)
	if plain, err := strconv.Unquote(text); err == nil && text[0] == '"' {
		return plain
	}
	return text
}

func writeList(entries []string) string {
	lines := make([]string, len(entries))
	for i, entry := range entries {
		lines[i] = quoteEntry(entry, ",")
	}
	return strings.Join(lines, "\n")
}

func writePairs(pairs map[string]string, separator string) string {
	var lines []string
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		lines = append(lines, quoteEntry(key, separator[:1])+separator+quoteEntry(pairs[key], ""))
	}
	return strings.Join(lines, "\n")
}

// cutEntry is strings.Cut that passes over a separator within a quoted first entry.
func cutEntry(line, separator string) (entry, rest string, found bool) {
	line = strings.TrimSpace(line)
	var quoted string
	if strings.HasPrefix(line, `"`) {
		quoted, _ = strconv.QuotedPrefix(line) // empty if the quote is not closed
	}
	entry, rest, found = strings.Cut(line[len(quoted):], separator)
	return unquoteEntry(quoted + entry), rest, found
}

// list reads entries that lines or commas separate. It returns nil if there are none.
func (f *form) list(name string) (entries []string) {
	for line := range strings.Lines(f.exact(name)) {
		for more := true; more; {
			var entry string
			if entry, line, more = cutEntry(line, ","); entry != "" {
				entries = append(entries, entry)
			}
		}
	}
	return entries
}

// pairs reads lines like example. Its faults quote no line, which may hold a secret.
func (f *form) pairs(name, separator, example string) map[string]string {
	pairs := map[string]string{}
	for i, line := range strings.Split(f.exact(name), "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		key, value, found := cutEntry(line, separator)
		if _, twice := pairs[key]; twice {
			f.refuse(fault.Invalid(name, "line %d repeats an earlier name", i+1))
		} else if !found {
			f.refuse(fault.Invalid(name, "line %d has no %q; write it like %s", i+1, separator, example))
		}
		pairs[key] = unquoteEntry(value)
	}
	return pairs
}
