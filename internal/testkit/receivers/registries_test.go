package receivers

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	installByName = regexp.MustCompile(`(?m)\b(?:npm|pnpm|yarn|bun|pip3?|pipx|uv|poetry) +(?:install|i|add)(?: +[\w.=-]+)* +["']?sealpost(?:-webhooks)?(?:[^\w./-]|\.?$|\. )`)
	importsOurs   = regexp.MustCompile(`from "sealpost|from sealpost[\w.]* import|import sealpost|require\("sealpost`)
)

func TestNothingLeadsToAStrangersPackage(t *testing.T) {
	for _, line := range []string{"pip install flask sealpost", "`npm i sealpost@1`", "uv add sealpost-webhooks"} {
		if !installByName.MatchString(line) {
			t.Fatalf("the check misses %s", line)
		}
	}
	err := fs.WalkDir(os.DirFS(repository), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", ".venv", "node_modules", "dist", "test", "tests", "testdata"}, entry.Name()):
			return fs.SkipDir
		case entry.IsDir() || strings.HasSuffix(name, "_test.go") ||
			!slices.Contains([]string{".go", ".md", ".html", ".js", ".mjs", ".ts", ".py"}, path.Ext(name)):
			return nil
		}
		// With a URL after the name, pip asks no registry for it.
		text := strings.ReplaceAll(readText(t, name), "sealpost-webhooks[client] @ git+", "git+")
		if found := installByName.FindString(text); found != "" {
			t.Errorf("%s says %q, but our packages are in no registry", name, found)
		}
		if importsOurs.MatchString(text) && !strings.Contains(text, "never install it by name") && !strings.Contains(text, "is someone else's") {
			t.Errorf("%s imports our package without a warning against the registry's", name)
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}
