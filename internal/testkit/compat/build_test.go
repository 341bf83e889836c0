//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/compat"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

type object = testkit.Object

// build is a source tree and the binary made from it.
type build struct {
	compat.Release
	dir    string
	binary func() (string, error)
}

var (
	// current is the working tree, uncommitted changes included.
	current  *build
	released []*build
)

func TestMain(m *testing.M) {
	binaries, err := os.MkdirTemp("", "sealpost-compat-")
	if err == nil {
		err = findBuilds(binaries)
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
	} else {
		code = testnode.Main(m)
	}
	os.RemoveAll(binaries)
	os.Exit(code)
}

func findBuilds(binaries string) error {
	root, err := filepath.Abs("../../..")
	if err != nil {
		return err
	}
	current = newBuild(compat.Release{}, root, filepath.Join(binaries, "current"))
	releases, err := compat.Releases()
	if err != nil {
		return err
	}
	for _, r := range releases {
		dir, err := unpack(root, r.Commit)
		if err != nil {
			return err
		}
		released = append(released, newBuild(r, dir, filepath.Join(binaries, r.Commit)))
	}
	return nil
}

// newBuild leaves out version control's stamp, so that every build calls itself "dev".
func newBuild(r compat.Release, dir, binary string) *build {
	return &build{r, dir, sync.OnceValues(func() (string, error) {
		_, err := output(dir, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "./cmd/sealpost")
		return binary, err
	})}
}

// unpack returns a folder with a commit's files. It is kept between runs, because Go's build cache
// goes by the path.
func unpack(repository, commit string) (string, error) {
	if _, err := output(repository, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return "", fmt.Errorf("the release %s is not in this repository's history; use a full clone, or `git fetch --unshallow`: %w", commit, err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "sealpost-ci", "releases", commit)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return "", err
	}
	staging, err := os.MkdirTemp(filepath.Dir(dir), "unpacking-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(staging)
	archive := filepath.Join(staging, "release.tar")
	if _, err := output(repository, "git", "archive", "--prefix=tree/", "--output="+archive, commit); err != nil {
		return "", err
	}
	if _, err := output(staging, "tar", "-xf", archive); err != nil {
		return "", err
	}
	// The folder appears whole or not at all, and another run may have got there first.
	if err := os.Rename(filepath.Join(staging, "tree"), dir); err != nil && !errors.Is(err, os.ErrExist) {
		return "", err
	}
	return dir, nil
}

func output(dir, program string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", strings.Join(cmd.Args, " "), err, &stderr)
	}
	return out, nil
}

// inTree runs a program that must succeed in the build's source tree.
func (b *build) inTree(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	out, err := output(b.dir, program, args...)
	check(t, err)
	return out
}

// launch starts the binary on a database. Every build gets the same settings, and none of ours.
func (b *build) launch(t *testing.T, database string, args ...string) *testnode.Process {
	t.Helper()
	binary, err := b.binary()
	check(t, err)
	cmd := exec.Command(binary, args...)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "SEALPOST_") || strings.HasPrefix(entry, "OTEL_")
	}),
		"DATABASE_URL="+database, "SEALPOST_MASTER_KEY="+testnode.MasterKey, "SEALPOST_LISTEN=127.0.0.1:0",
		"SEALPOST_DATABASE_CONNECTIONS=6", "SEALPOST_ALLOW_NETWORKS="+strings.Join(testkit.Loopback, ","))
	return testnode.Spawn(t, cmd)
}

// run runs a command that must succeed, and returns what it printed.
func (b *build) run(t *testing.T, database string, args ...string) string {
	t.Helper()
	p := b.launch(t, database, args...)
	if code := p.Wait(t); code != 0 {
		t.Fatalf("sealpost %s: exit code %d", strings.Join(args, " "), code)
	}
	return strings.TrimSpace(p.Stdout.String())
}

func (b *build) serve(t *testing.T, database string, flags ...string) *testnode.Process {
	t.Helper()
	p := b.launch(t, database, append([]string{"serve"}, flags...)...)
	p.WaitUntilServing(t)
	return p
}

func forEachRelease(t *testing.T, test func(t *testing.T, old *build)) {
	t.Parallel()
	for _, old := range released {
		t.Run(old.Commit[:7], func(t *testing.T) { test(t, old) })
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// report fails the test if there are breaks, and shows the first of them.
func report(t *testing.T, breaks []string) {
	t.Helper()
	const shown = 25
	if breaks = compat.Uncorrected(breaks); len(breaks) > 0 {
		t.Errorf("breaks (%d):\n%s", len(breaks), strings.Join(breaks[:min(len(breaks), shown)], "\n"))
	}
}
