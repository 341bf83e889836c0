//go:build compat

package compat_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/compat"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestReleasedMigrationsAreUnchanged(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *build) {
		breaks, err := compat.Migrations(old.Release, os.DirFS(old.dir), os.DirFS(current.dir))
		check(t, err)
		report(t, breaks)
	})
}

func TestNodeAndPythonExportsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *build) {
		breaks, err := compat.Exports(os.DirFS(old.dir), os.DirFS(current.dir))
		check(t, err)
		report(t, breaks)
	})
}

func TestTheGoAPIIsKept(t *testing.T) {
	const module = "github.com/sealpost/sealpost"
	apidiff, err := exec.LookPath("apidiff")
	if err != nil {
		t.Fatal("this test needs apidiff; run it with .ci/compat, which installs that")
	}
	forEachRelease(t, func(t *testing.T, old *build) {
		before, after := filepath.Join(t.TempDir(), "before"), filepath.Join(t.TempDir(), "after")
		old.inTree(t, apidiff, "-m", "-w", before, module)
		current.inTree(t, apidiff, "-m", "-w", after, module)
		// It exits with 0 whatever it finds.
		var breaks []string
		for line := range strings.Lines(string(current.inTree(t, apidiff, "-m", "-incompatible", before, after))) {
			breaks = append(breaks, "Go "+strings.TrimSpace(strings.TrimPrefix(line, "- ")))
		}
		report(t, breaks)
	})
}

func TestCommandsFlagsAndVariablesAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *build) {
		before := old.commands(t)
		if len(before.Commands) == 0 {
			t.Fatal("the release has no commands to compare")
		}
		report(t, compat.Commands(before, current.commands(t)))
	})
}

// commands runs the build with testdata/describe.go laid over it, which changes no file.
func (b *build) commands(t *testing.T) (root compat.Command) {
	describe, err := filepath.Abs("testdata/describe.go")
	check(t, err)
	overlay, err := json.Marshal(object{"Replace": object{filepath.Join(b.dir, "internal/cli/compat_describe.go"): describe}})
	check(t, err)
	file := filepath.Join(t.TempDir(), "overlay.json")
	check(t, os.WriteFile(file, overlay, 0o600))
	check(t, json.Unmarshal(b.inTree(t, "go", "run", "-buildvcs=false", "-overlay="+file, "./cmd/sealpost"), &root))
	return root
}

func TestRoutesFieldsAndMetricsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *build) {
		oldDocument, oldMetrics := old.describeNode(t)
		document, metrics := current.describeNode(t)
		breaks, err := compat.OpenAPI(oldDocument, document)
		check(t, err)
		report(t, append(breaks, compat.Metrics(oldMetrics, metrics)...))
	})
}

// describeNode returns a node's OpenAPI document and its metrics. It delivers an event first,
// because a metric with labels shows only once it has been used.
func (b *build) describeNode(t *testing.T) (document []byte, metrics string) {
	database := pgtest.URL(t)
	key := b.run(t, database, "bootstrap")
	node := b.serve(t, database, "--metrics-listen=127.0.0.1:0")
	defer node.Stop(t)
	tenant := testkit.API{URL: node.URL, Key: key}.NewTenant(t, "acme")
	tenant.Subscribe(t, testkit.NewReceiver(t, nil).URL, nil)
	tenant.Publish(t, "invoice.paid", "1")
	testkit.Eventually(t, "the delivery to be logged", func() bool {
		return tenant.Want(t, 200, "GET", "/v1/deliveries?status=succeeded", nil).Len("data") == 1
	})
	scrape := testkit.API{URL: node.MetricsURL}.Want(t, 200, "GET", "/metrics", nil)
	return tenant.Want(t, 200, "GET", "/openapi.json", nil).Body, string(scrape.Body)
}
