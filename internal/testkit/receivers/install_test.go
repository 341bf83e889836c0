package receivers

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

const repository = "../../.."

// scratch is outside the repository, so that the tests leave nothing in it and find nothing by accident.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "sealpost-receivers-"); err != nil {
		panic(err)
	}
	code := testnode.Main(m)
	os.RemoveAll(scratch)
	os.Exit(code)
}

// errUnavailable marks what the machine lacks, as opposed to a fault of ours.
var errUnavailable = errors.New("not available here")

// need returns the result of a set-up step, or ends the test.
func need(t *testing.T, step func() (string, error)) string {
	t.Helper()
	result, err := step()
	if errors.Is(err, errUnavailable) {
		testkit.Lacking(t, err)
	} else if err != nil {
		t.Fatal(err)
	}
	return result
}

func command(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "npm_config_audit=false", "npm_config_fund=false", "npm_config_update_notifier=false",
		"npm_config_prefer_offline=true", "npm_config_fetch_retries=1", "PIP_DISABLE_PIP_VERSION_CHECK=1", "PIP_RETRIES=2",
		"PYTHONPATH=", "PYTHONUTF8=1", "NODE_PATH=")
	return cmd
}

func run(dir string, args ...string) error {
	if out, err := command(dir, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return nil
}

// require runs a command that can fail for want of a runtime or of the network.
func require(what, dir string, args ...string) error {
	if err := run(dir, args...); err != nil {
		return fmt.Errorf("%s is %w: %w", what, errUnavailable, err)
	}
	return nil
}

// copyOut copies the sources in a folder of the repository. Reading them here also tells `go test`
// that its cached result depends on them.
func copyOut(folder, to string) error {
	source := os.DirFS(filepath.Join(repository, folder))
	return fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case !entry.IsDir():
			content, err := fs.ReadFile(source, name)
			return errors.Join(err, os.WriteFile(filepath.Join(to, name), content, 0o644))
		case slices.Contains([]string{"node_modules", "dist", "build", "__pycache__", "venv"}, entry.Name()),
			name != "." && entry.Name()[0] == '.':
			return fs.SkipDir
		}
		return os.MkdirAll(filepath.Join(to, name), 0o755)
	})
}

// checkout is what a fresh clone holds of the packages.
var checkout = sync.OnceValues(func() (dir string, err error) {
	dir = filepath.Join(scratch, "checkout")
	for _, folder := range []string{"sdk/node", "sdk/python", "verify/testdata"} {
		err = errors.Join(err, copyOut(folder, filepath.Join(dir, folder)))
	}
	return dir, err
})

// after makes a set-up step that runs once, on the result of another.
func after(first func() (string, error), step func(string) (string, error)) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		result, err := first()
		if err != nil {
			return "", err
		}
		return step(result)
	})
}

// nodePackage is the package's folder, built by `npm pack`.
var nodePackage = after(checkout, func(root string) (string, error) {
	dir := filepath.Join(root, "sdk/node")
	if err := require("Node 20 or newer", dir, "node", "-e", "process.exitCode = +(parseInt(process.versions.node) < 20)"); err != nil {
		return "", err
	}
	// Not ahead of `npm pack`, which has to fetch the compiler by itself.
	err := run(dir, "npm", "pack")
	if err != nil {
		err = errors.Join(err, require("npm or its registry", dir, "npm", "ci", "--ignore-scripts"))
	}
	return dir, err
})

// nodeApp is a folder with the tarball, the Express example and testdata's scripts and libraries.
var nodeApp = after(nodePackage, func(built string) (string, error) {
	dir := filepath.Join(scratch, "node")
	if err := errors.Join(copyOut("internal/testkit/receivers/testdata", dir), copyOut("examples/express", dir)); err != nil {
		return "", err
	}
	return dir, installPacked(dir, built)
})

// installPacked installs a project's dependencies, and then our Node package from the folder that it was packed in.
func installPacked(dir, built string) error {
	if err := require("the npm registry", dir, "npm", "ci", "--ignore-scripts"); err != nil {
		return err
	}
	tarballs, _ := filepath.Glob(filepath.Join(built, "sealpost-*.tgz"))
	return run(dir, append([]string{"npm", "install", "--ignore-scripts"}, tarballs...)...)
}

var pythonPackage = after(checkout, func(root string) (string, error) {
	dir := filepath.Join(root, "sdk/python")
	return dir, require("Python 3.10 or newer", dir, "python3", "-c", "import sys; sys.exit(sys.version_info < (3, 10))")
})

// pythonApp is like nodeApp, with a virtual environment that holds the wheel.
var pythonApp = after(pythonPackage, func(source string) (string, error) {
	dir := filepath.Join(scratch, "python")
	if err := errors.Join(copyOut("internal/testkit/receivers/testdata", dir), copyOut("examples/fastapi", dir)); err != nil {
		return "", err
	}
	if err := require("Python's venv module", dir, "python3", "-m", "venv", ".venv"); err != nil {
		return "", err
	}
	pip := func(args ...string) []string { return append([]string{python(dir), "-m", "pip"}, args...) }
	if err := require("the Python package index", dir, pip("install", "--no-compile", "-r", "requirements.txt")...); err != nil {
		return "", err
	}
	if err := run(dir, pip("wheel", source)...); err != nil {
		return "", err
	}
	return dir, run(dir, pip("install", "--no-index", "--find-links", ".", "sealpost-webhooks")...)
})

func python(app string) string {
	if runtime.GOOS == "windows" {
		return filepath.Join(app, ".venv", "Scripts", "python.exe")
	}
	return filepath.Join(app, ".venv", "bin", "python")
}
