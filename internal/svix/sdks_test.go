package svix_test

import (
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func run(dir string, env []string, args ...string) (string, error) {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = dir
	cmd.Env = append(append(os.Environ(), "npm_config_audit=false", "npm_config_fund=false", "npm_config_update_notifier=false",
		"npm_config_prefer_offline=true", "npm_config_fetch_retries=1", "PIP_DISABLE_PIP_VERSION_CHECK=1", "PIP_RETRIES=2",
		"PYTHONPATH=", "NODE_PATH=", "NO_PROXY=127.0.0.1", "no_proxy=127.0.0.1"), env...)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// install runs commands that need a runtime and a registry, in a copy of testdata, and returns that folder.
func install(t *testing.T, commands ...string) string {
	dir := t.TempDir()
	testkit.Must(0, os.CopyFS(dir, os.DirFS("testdata")))
	for _, command := range commands {
		if out, err := run(dir, nil, strings.Fields(command)...); err != nil {
			testkit.Lacking(t, command+": "+err.Error()+"\n"+out)
		}
	}
	return dir
}

// journey runs a script against a binary of its own. The script prints the version of the SDK once all has passed.
func journey(t *testing.T, dir, version string, env []string, args ...string) {
	t.Run(version, func(t *testing.T) {
		t.Parallel()
		database := pgtest.MigratedURL(t)
		address := testnode.Serve(t, database, "SEALPOST_SVIX_API=true").URL
		if theDescription() != nil {
			proxy := proxyTo(address)
			proxy.Transport = described(t)
			judge := httptest.NewServer(proxy)
			defer judge.Close()
			address = judge.URL
		}
		out, err := run(dir, append(env, "SERVER_URL="+address, "TOKEN="+testnode.OperatorKey(t, database)), args...)
		if err != nil || !strings.HasSuffix(strings.TrimSpace(out), "passed with "+version) {
			t.Errorf("%v\n%s", err, out)
		}
	})
}

func TestThePublishedJavaScriptSDKs(t *testing.T) {
	t.Parallel()
	dir := install(t, "npm ci --ignore-scripts")
	journey(t, dir, "1.99.1", nil, "node", "journey.mjs", "svix-1")
	journey(t, dir, "2.8.0", nil, "node", "journey.mjs", "svix-2")
}

func TestThePublishedPythonSDKs(t *testing.T) {
	t.Parallel()
	python := filepath.Join(".venv", "bin", "python")
	if runtime.GOOS == "windows" {
		python = filepath.Join(".venv", "Scripts", "python.exe")
	}
	versions, pip := []string{"1.99.1", "2.9.1"}, python+" -m pip install --no-compile --no-deps "
	commands := []string{"python3 -m venv .venv", pip + "-r requirements.txt"}
	for _, version := range versions {
		commands = append(commands, pip+"--target "+version+" svix=="+version)
	}
	dir := install(t, commands...)
	for _, version := range versions {
		journey(t, dir, version, []string{"PYTHONPATH=" + filepath.Join(dir, version)}, python, "journey.py")
	}
}
