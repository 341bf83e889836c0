package receivers

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// passes runs a command that must succeed and print a match of the pattern.
func passes(t *testing.T, pattern, dir string, args ...string) {
	t.Helper()
	out, err := command(dir, args...).CombinedOutput()
	found := regexp.MustCompile(pattern).Find(out)
	if err != nil || found == nil {
		t.Fatalf("%v: %v, want a match of %s in:\n%s", args, err, pattern, out)
	}
	t.Logf("%s", found)
}

func TestNodePackage(t *testing.T) {
	t.Parallel()
	passes(t, `# pass [1-9]\d*`, need(t, nodePackage), "node", "--test", "--test-reporter=tap")
}

func TestPythonPackage(t *testing.T) {
	t.Parallel()
	passes(t, `Ran [1-9]\d* tests`, need(t, pythonPackage), "python3", "-m", "unittest", "discover", "-s", "tests", "-t", ".")
}

func TestTheTarballRunsWithWebAPIsAlone(t *testing.T) {
	t.Parallel()
	passes(t, `(?m)^evt_1 bad_signature evt_1 bad_signature$`, need(t, nodeApp), "node", "edge.mjs")
}

func TestTheTarballIsTypedForImportAndRequire(t *testing.T) {
	t.Parallel()
	const source = `import { parseEnvelope, Verifier } from "sealpost";
import { signedHeaders } from "sealpost/testing";
export const id: Promise<string> = signedHeaders("s", "").then((headers) => new Verifier("s").verify("", headers));
export const total: number = parseEnvelope<{ total: number }>("").data.total;
// @ts-expect-error: a parsed body
void new Verifier("s").verify({ total }, new Headers());
`
	app := need(t, nodeApp)
	args := []string{"node", filepath.Join(need(t, nodePackage), "node_modules/typescript/bin/tsc"),
		"--noEmit", "--strict", "--skipDefaultLibCheck", "--module", "node16", "--target", "es2022"}
	for _, name := range []string{"typed.mts", "typed.cts"} {
		if err := os.WriteFile(filepath.Join(app, name), []byte(source), 0o644); err != nil {
			t.Fatal(err)
		}
		args = append(args, name)
	}
	if err := run(app, args...); err != nil {
		t.Error(err)
	}
}

func TestInstalledPackagesDependOnNothing(t *testing.T) {
	t.Parallel()
	t.Run("node", func(t *testing.T) {
		passes(t, `^devDependencies\s*$`, need(t, nodeApp), "node", "-p",
			`Object.keys(require("sealpost/package.json")).filter((key) => /dependencies/i.test(key)).join()`)
	})
	t.Run("python", func(t *testing.T) {
		app := need(t, pythonApp)
		passes(t, `^\[\] True`, app, python(app), "-c",
			`from importlib.metadata import *; print([r for r in requires("sealpost-webhooks") if "extra ==" not in r], "py.typed" in [f.name for f in files("sealpost-webhooks")])`)
	})
}
