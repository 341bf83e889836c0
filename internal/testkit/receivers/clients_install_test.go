package receivers

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// These steps install the clients beside the scripts in testdata/clients. They reuse the tarball and the
// wheel of the receivers' apps, which must stay without the clients' libraries.

const clientScripts = "internal/testkit/receivers/testdata/clients"

// gitURL is that of a repository with the packages as they are now, committed or not.
var gitURL = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(scratch, "repository")
	if err := errors.Join(copyOut("sdk/node", filepath.Join(dir, "sdk/node")), copyOut("sdk/python", filepath.Join(dir, "sdk/python"))); err != nil {
		return "", err
	}
	for _, name := range []string{"package.json", ".gitignore"} {
		text, err := os.ReadFile(filepath.Join(repository, name))
		if err := errors.Join(err, os.WriteFile(filepath.Join(dir, name), text, 0o644)); err != nil {
			return "", err
		}
	}
	if err := require("git", dir, "git", "init"); err != nil {
		return "", err
	}
	// An older pip refuses a file URL that has no host.
	return "git+" + (&url.URL{Scheme: "file", Host: "localhost", Path: filepath.ToSlash(dir)}).String(), errors.Join(run(dir, "git", "add", "."),
		run(dir, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false", "commit", "--no-verify", "-m", "test"))
})

func TestThePackageFromGitIsTheOneInItsFolder(t *testing.T) {
	root := testkit.Reply{Body: []byte(strings.ReplaceAll(readText(t, "package.json"), "sdk/node/", ""))}
	folder := testkit.Reply{Body: []byte(readText(t, "sdk/node/package.json"))}
	for _, field := range []string{"name", "version", "sideEffects", "engines", "main", "types", "typesVersions", "exports"} {
		if want := folder.Value(field); want == nil || !reflect.DeepEqual(root.Value(field), want) {
			t.Errorf("package.json and sdk/node/package.json differ in %s", field)
		}
	}
}

// nodeSender has the tarball and node-postgres.
var nodeSender = after(nodePackage, func(built string) (string, error) {
	dir := filepath.Join(scratch, "node-sender")
	if err := copyOut(clientScripts, dir); err != nil {
		return "", err
	}
	return dir, installPacked(dir, built)
})

var nodeSenderFromGit = after(gitURL, func(source string) (string, error) {
	dir := filepath.Join(scratch, "node-sender-git")
	if err := copyOut(clientScripts, dir); err != nil {
		return "", err
	}
	if err := require("npm", dir, "npm", "--version"); err != nil {
		return "", err
	}
	return dir, run(dir, "npm", "install", source)
})

// pythonSender has the wheel with its client extra, and the database drivers.
var pythonSender = after(pythonApp, func(app string) (string, error) {
	wheels, _ := filepath.Glob(filepath.Join(app, "sealpost_webhooks-*.whl"))
	return newPythonSender(app, "python-sender", "--requirement", "requirements.txt", wheels[0]+"[client]")
})

// pythonSenderFromGit has only what the client extra asks for.
var pythonSenderFromGit = after(pythonApp, func(app string) (string, error) {
	source, err := gitURL()
	if err != nil {
		return "", err
	}
	return newPythonSender(app, "python-sender-git", "--constraint", "requirements.txt", "sealpost-webhooks[client] @ "+source+"#subdirectory=sdk/python")
})

// newPythonSender borrows the app's pip, because installing another takes seconds.
func newPythonSender(app, name string, install ...string) (string, error) {
	dir := filepath.Join(scratch, name)
	if err := copyOut(clientScripts, dir); err != nil {
		return "", err
	}
	if err := run(dir, "python3", "-m", "venv", "--without-pip", ".venv"); err != nil {
		return "", err
	}
	return dir, run(dir, append([]string{python(app), "-m", "pip", "--python", python(dir), "install", "--no-compile"}, install...)...)
}
