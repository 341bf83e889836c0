package testkit

import (
	"os"
	"os/exec"
	"testing"
)

// Lacking ends a test that needs something that this machine does not have. It is a skip, except
// in CI, which installs everything.
func Lacking(t testing.TB, what any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(what)
	}
	t.Skip(what)
}

// Program returns the first of the names or paths that can be run, or else is Lacking.
func Program(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Lacking(t, "this test needs "+names[0])
	return ""
}
