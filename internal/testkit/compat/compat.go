// Package compat holds this tree to what earlier releases promised to programs and to stored data.
//
// Its functions compare something of a release with the same thing now. Each returns the breaks
// that it finds, one sentence apiece, and nothing for what was only added or widened. The tests
// behind the build tag compat feed them from the real binaries; .ci/compat runs those.
package compat

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"
)

var (
	//go:embed releases.txt
	releaseList string
	//go:embed corrections.txt
	correctionList string
)

// Release is a commit whose programs and data every later one must keep working.
type Release struct {
	Format, LastMigration int
	Commit                string
}

// Releases returns the releases in releases.txt, oldest first. There is at least one.
func Releases() ([]Release, error) { return parseReleases(releaseList) }

func parseReleases(text string) ([]Release, error) {
	var releases []Release
	for _, line := range entries(text) {
		var r Release
		if _, err := fmt.Sscanln(line, &r.Format, &r.LastMigration, &r.Commit); err != nil || len(r.Commit) != 40 {
			return nil, fmt.Errorf("releases.txt: %q is not a format, a last migration and a full commit id", line)
		}
		releases = append(releases, r)
	}
	if len(releases) == 0 {
		return nil, fmt.Errorf("releases.txt: lists no release, so nothing would be checked")
	}
	return releases, nil
}

// Uncorrected returns the breaks that corrections.txt does not explain, sorted and without repeats.
func Uncorrected(breaks []string) []string { return without(breaks, entries(correctionList)) }

func without(breaks, prefixes []string) []string {
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(breaks))), func(found string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(found, prefix) })
	})
}

// entries returns the lines that are neither empty nor comments.
func entries(text string) []string {
	var lines []string
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "#") {
			lines = append(lines, line)
		}
	}
	return lines
}

// findings collects breaks.
type findings []string

func (f *findings) add(where, format string, args ...any) {
	*f = append(*f, where+": "+fmt.Sprintf(format, args...))
}

// object is a decoded JSON object.
type object = map[string]any

// asObject and asList give nil for any other value, so that a missing part reads as empty.
func asObject(value any) object {
	o, _ := value.(object)
	return o
}

func asList(value any) []any {
	list, _ := value.([]any)
	return list
}

func names[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
