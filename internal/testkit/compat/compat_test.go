package compat

import (
	"slices"
	"strings"
	"testing"
)

// expect checks that the breaks are exactly the one that is wanted, or none if want is empty.
func expect(t *testing.T, breaks []string, want string) {
	t.Helper()
	if got := strings.Join(without(breaks, nil), "\n"); got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

// change is an edit to a released text, and the break that it is.
type change struct{ from, to, want string }

// tryChanges compares the text with each edit of it.
func tryChanges(t *testing.T, released string, compare func(t *testing.T, current string) []string, changes map[string]change) {
	for name, c := range changes {
		t.Run(name, func(t *testing.T) {
			if !strings.Contains(released, c.from) {
				t.Fatalf("there is no %s to change", c.from)
			}
			expect(t, compare(t, strings.ReplaceAll(released, c.from, c.to)), c.want)
		})
	}
}

func TestTheListOfReleasesIsRead(t *testing.T) {
	releases, err := Releases()
	if err != nil || releases[0].Format != 1 || releases[0].LastMigration != 7 {
		t.Errorf("got %v, %v", releases, err)
	}
	commit := strings.Repeat("a", 40)
	for _, bad := range []string{"# only a comment\n", "1 7 0e7d03d", "1 " + commit, "1 7 " + commit + " more"} {
		if _, err := parseReleases(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestACorrectionExplainsOnlyTheBreaksThatItBegins(t *testing.T) {
	corrections := entries("# The count was wrong.\nStats.count:\n\n")
	got := without([]string{"Stats.count: was 1", "Key.name: is gone", "Stats.counts: is gone", "Key.name: is gone"}, corrections)
	if want := []string{"Key.name: is gone", "Stats.counts: is gone"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
