package receivers

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func readText(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualShowsTheExamplesAsTheyAre(t *testing.T) {
	manual := readText(t, recipes)
	for language, name := range map[string]string{
		"go": "examples/nethttp/main.go", "js": "examples/express/server.mjs", "python": "examples/fastapi/main.py",
	} {
		if !strings.Contains(manual, "```"+language+"\n"+readText(t, name)+"```\n") {
			t.Errorf("%s differs from %s; paste the file into it again", recipes, name)
		}
	}
}

func TestTheManualsOpenSSLCommandsGiveARealDeliverysSignatures(t *testing.T) {
	t.Parallel()
	dir := need(t, func() (string, error) { return t.TempDir(), require("openssl", ".", "sh", "-c", "openssl version") })
	_, section, _ := strings.Cut(readText(t, "docs/receiving.md"), "## Verify by hand")
	_, script, _ := strings.Cut(section, "```sh\n")
	script, _, _ = strings.Cut(script, "```")

	api, receiver := startSender(t), testkit.NewReceiver(t, nil)
	secret := api.Subscribe(t, receiver.URL, nil).Text("secret")
	api.Publish(t, "invoice.paid", data)
	got := receiver.Wait(t, 1)[0]
	if err := os.WriteFile(filepath.Join(dir, "body.json"), got.Body, 0o644); err != nil {
		t.Fatal(err)
	}
	plain, standard := got.Header.Get("X-Ariftly-Signature")[len("sha256="):], got.Header.Get("webhook-signature")[len("v1,"):]
	passes(t, regexp.QuoteMeta(plain+"\n"+standard+"\n"), dir,
		"env", "WEBHOOK_SECRET="+secret, "ID="+got.EventID(), "TIMESTAMP="+got.Header.Get("webhook-timestamp"), "sh", "-c", script)
}
