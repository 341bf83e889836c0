package console_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"github.com/sealpost/sealpost/internal/testkit"
)

// axeSource installs the version of axe-core that testdata pins, outside the repository.
var axeSource = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "sealpost-axe-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	for _, name := range []string{"package.json", "package-lock.json"} {
		content, err := os.ReadFile(filepath.Join("testdata", name))
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name), content, 0o600)
		}
		if err != nil {
			return "", err
		}
	}
	install := exec.Command("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", "--fetch-retries=1")
	install.Dir = dir
	if out, err := install.CombinedOutput(); err != nil {
		return "", fmt.Errorf("npm or its registry is not available here: %w\n%s", err, out)
	}
	source, err := os.ReadFile(filepath.Join(dir, "node_modules/axe-core/axe.min.js"))
	return string(source), err
})

// axeRun applies the default rules, and two more that are off by default. Preloading would fetch the
// style sheets again for a rule that is not among them.
const axeRun = `axe.run(document, {
	preload: false, iframes: false, resultTypes: ["violations"],
	rules: {"label-content-name-mismatch": {enabled: true}, "target-size": {enabled: true}},
}).then(({violations}) => violations.map(({id, nodes}) => id + ": " + nodes[0].html.slice(0, 200) + ": " + nodes[0].failureSummary))`

// audit fails the test for each rule of axe-core that the open page breaks.
func (b *tab) audit(name string) {
	b.t.Helper()
	if !run(b, script[bool](b, `"axe" in window`)) {
		source, err := axeSource()
		if err != nil {
			testkit.Lacking(b.t, err)
		}
		run(b, script[bool](b, source+"\n;true"))
	}
	for _, violation := range run(b, script[[]string](b, axeRun)) {
		b.t.Errorf("%s: %s", name, violation)
	}
}
