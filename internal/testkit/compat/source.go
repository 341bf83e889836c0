package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const migrationFiles = "migrations/sql/*.sql"

// Migrations compares the migration files of two source trees. Those of the release must be the
// same byte for byte, and every other must come after them, or a released database would skip it.
func Migrations(r Release, released, current fs.FS) ([]string, error) {
	before, _ := fs.Glob(released, migrationFiles) // fails only for a bad pattern
	after, _ := fs.Glob(current, migrationFiles)
	if len(before) == 0 || migrationNumber(before[len(before)-1]) != r.LastMigration {
		return nil, fmt.Errorf("releases.txt: %s does not end at migration %d", r.Commit, r.LastMigration)
	}
	var f findings
	for _, name := range before {
		old, err := fs.ReadFile(released, name)
		if err != nil {
			return nil, err
		}
		if now, err := fs.ReadFile(current, name); err != nil {
			f.add(name, "a released migration is gone")
		} else if !bytes.Equal(old, now) {
			f.add(name, "a released migration was edited; put the change in a new file")
		}
	}
	for _, name := range after {
		if !slices.Contains(before, name) && migrationNumber(name) <= r.LastMigration {
			f.add(name, "a new migration needs a number above %d", r.LastMigration)
		}
	}
	return f, nil
}

func migrationNumber(file string) int {
	digits, _, _ := strings.Cut(path.Base(file), "_")
	number, _ := strconv.Atoi(digits) // 0 comes before every release
	return number
}

// Exports compares the names that the Node and Python packages of two source trees export.
func Exports(released, current fs.FS) ([]string, error) {
	var f findings
	for _, read := range []func(fs.FS) ([]string, error){nodeExports, pythonExports} {
		before, oldErr := read(released)
		after, err := read(current)
		if err := errors.Join(oldErr, err); err != nil {
			return nil, err
		}
		if len(before) == 0 {
			return nil, errors.New("found no exports in one of the release's packages")
		}
		for _, name := range before {
			if !slices.Contains(after, name) {
				f.add(name, "is no longer exported")
			}
		}
	}
	return f, nil
}

var (
	nodeList        = regexp.MustCompile(`(?m)^export (?:type )?\{([^}]*)\}`)
	nodeDeclaration = regexp.MustCompile(`(?m)^export (?:async |abstract )?(?:function\*?|class|interface|type|const|enum) (\w+)`)
	pythonList      = regexp.MustCompile(`(?m)^__all__ = \[([^\]]*)\]`)
	word            = regexp.MustCompile(`\w+`)
)

// nodeExports reads the source file behind each entry point of package.json.
func nodeExports(tree fs.FS) (exports []string, err error) {
	manifest, err := fs.ReadFile(tree, "sdk/node/package.json")
	if err != nil {
		return nil, err
	}
	var pkg struct{ Exports object }
	if err := json.Unmarshal(manifest, &pkg); err != nil {
		return nil, fmt.Errorf("sdk/node/package.json: %w", err)
	}
	for _, entry := range names(pkg.Exports) {
		built, ok := asObject(pkg.Exports[entry])["import"].(string)
		if !ok {
			continue
		}
		source, err := fs.ReadFile(tree, "sdk/node/src/"+strings.TrimSuffix(path.Base(built), ".js")+".ts")
		if err != nil {
			return nil, err
		}
		for _, match := range slices.Concat(nodeList.FindAllSubmatch(source, -1), nodeDeclaration.FindAllSubmatch(source, -1)) {
			for item := range strings.SplitSeq(string(match[1]), ",") {
				// The last word is the name, also in "type A" and "a as b".
				if words := strings.Fields(item); len(words) > 0 {
					exports = append(exports, fmt.Sprintf("Node %q %s", entry, words[len(words)-1]))
				}
			}
		}
	}
	return exports, nil
}

// pythonExports reads __all__ in each public module.
func pythonExports(tree fs.FS) (exports []string, err error) {
	files, _ := fs.Glob(tree, "sdk/python/sealpost/*.py") // fails only for a bad pattern
	packages, _ := fs.Glob(tree, "sdk/python/sealpost/*/__init__.py")
	for _, file := range append(files, packages...) {
		module := strings.TrimSuffix(strings.NewReplacer("sdk/python/", "", "/", ".", ".py", "").Replace(file), ".__init__")
		source, err := fs.ReadFile(tree, file)
		if err != nil {
			return nil, err
		}
		if list := pythonList.FindSubmatch(source); list != nil && !strings.Contains(module, "._") {
			for _, name := range word.FindAllString(string(list[1]), -1) {
				exports = append(exports, "Python "+module+"."+name)
			}
		}
	}
	return exports, nil
}
