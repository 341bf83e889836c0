package localdb

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"

	embedded "github.com/fergusstrange/embedded-postgres/v2"
)

const oldestMajor = 15

// usualFolders are where packages put PostgreSQL's programs without adding them to PATH.
var usualFolders = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/libexec/postgresql*",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	`C:\Program Files\PostgreSQL\*\bin`,
}

var downloads = map[string]embedded.PostgresVersion{
	"15": embedded.V15, "16": embedded.V16, "17": embedded.V17, "18": embedded.V18,
}

// installation is a folder of PostgreSQL's programs.
type installation struct {
	bin     string
	release func() error
}

func (i installation) tool(name string) string {
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	return filepath.Join(i.bin, name)
}

func (i installation) close() error {
	if i.release == nil {
		return nil
	}
	return i.release()
}

// findInstallation prefers what is installed to a download. Existing data needs the major version
// that wrote it; an empty major accepts any that Sealpost supports.
func findInstallation(ctx context.Context, major string) (installation, error) {
	for _, bin := range candidateFolders() {
		found := installation{bin: bin}
		if v := found.major(ctx); v >= oldestMajor && (major == "" || major == strconv.Itoa(v)) {
			return found, nil
		}
	}
	found, err := download(ctx, downloads[cmp.Or(major, "17")])
	if err != nil {
		return found, fmt.Errorf("PostgreSQL %s is not installed and could not be downloaded (%w); install it with "+
			"`apt-get install postgresql` or `brew install postgresql@17`, or add its bin folder to PATH",
			cmp.Or(major, "15 or newer"), err)
	}
	return found, nil
}

func candidateFolders() []string {
	var folders []string
	if path, err := exec.LookPath("postgres"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			folders = append(folders, filepath.Dir(path))
		}
	}
	for _, pattern := range usualFolders {
		matches, _ := filepath.Glob(pattern)
		slices.Reverse(matches) // newest first
		folders = append(folders, matches...)
	}
	return folders
}

var versionLine = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// major returns 0 for a folder without a server, such as that of a client-only package.
func (i installation) major(ctx context.Context) int {
	if _, err := os.Stat(i.tool("initdb")); err != nil {
		return 0
	}
	out, _ := exec.CommandContext(ctx, i.tool("postgres"), "--version").Output()
	match := versionLine.FindSubmatch(out)
	if match == nil {
		return 0
	}
	major, _ := strconv.Atoi(string(match[1]))
	return major
}

func download(ctx context.Context, version embedded.PostgresVersion) (installation, error) {
	var provider embedded.DownloadProvider
	root := os.Geteuid() == 0
	if root {
		// The server's user cannot enter root's own cache folder.
		provider.CacheDir = "/var/cache/sealpost-postgres"
	}
	got, err := provider.Acquire(ctx, embedded.BinaryRequest{Version: version, GOOS: runtime.GOOS, GOARCH: runtime.GOARCH})
	if err != nil {
		return installation{}, err
	}
	if root {
		err = openToAll(provider.CacheDir)
	}
	return installation{bin: filepath.Join(got.Dir, "bin"), release: got.Release}, err
}

// openToAll lets everyone read and run what the owner can, like chmod -R a+rX.
func openToAll(dir string) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type()&fs.ModeSymlink != 0 {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		owner := info.Mode().Perm() & 0o500
		return os.Chmod(path, info.Mode().Perm()|owner>>3|owner>>6)
	})
}
