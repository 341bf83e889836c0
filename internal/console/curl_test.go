package console_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/verify"
)

func withBrand(cfg *server.Config) {
	cfg.Delivery.Brand, cfg.Delivery.Product = "Globex", "Globex's Cloud"
}

func shell(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	testkit.Program(t, "curl")
	testkit.Program(t, "openssl")
	cmd := exec.CommandContext(t.Context(), testkit.Program(t, "sh"))
	cmd.Dir, cmd.Env, cmd.Stdin = dir, append(env, "PATH="+os.Getenv("PATH")), strings.NewReader(script)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s\n%.2000s", err, output, script)
	}
	return string(output)
}

func TestCopyAsCurlRepeatsTheRequest(t *testing.T) {
	t.Parallel()
	const quotes = `it's '\\'' \"; touch broke; ' $(touch broke) ` + "`touch broke`" + ` $HOME !! %s \\n é` + "\x7f"
	const hidden = "\u202e\u2066\u200f\u061c\u200b\u200d\ufeff\u00ad\u00a0\u2028\u0085\u009b\ufe0f\u034f\u3164\u2800\U000e0041"
	for name, c := range map[string]struct {
		data     string
		settings object
	}{
		"quotes": {"{\"a\":\"" + quotes + "\",\r\n\t\"b\":1}", object{}},
		"raw":    {`"` + quotes + `"`, object{"format": "raw", "secret": "-a secret' of \"my\" own $x"}},
		"hidden": {"[\t\"" + hidden + "'" + hidden + "7%s\",\r\n\t1]", object{}},
		"many":   {`"` + strings.Repeat("a\u202e", 5000) + `"`, object{}},
		"huge":   {`"` + strings.Repeat(quotes, 5000) + `"`, object{}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, receiver, dir := newSite(t, withBrand), testkit.NewReceiver(t, nil), t.TempDir()
			c.settings["headers"] = object{"X-It's`a`$Token": "header-secret"}
			address := strings.Replace(receiver.URL, "//", "//user:url-secret@", 1) + "/a/../it's/$(id)?q[0]={a,b}&r='"
			secret := s.api.Subscribe(t, address, c.settings).Text("secret")
			id := s.finished(s.api.Publish(t, `50%\"off\" я's`, c.data))
			d := s.visit("webhooks:read").get("/console/deliveries/"+id).lacks(secret, "header-secret", "url-secret", "Ariftly")
			if err := os.WriteFile(filepath.Join(dir, id+".json"), []byte(d.follow("Download").source), 0o600); err != nil {
				t.Fatal(err)
			}

			if commands := d.text("curl") + d.text("curl-signed"); strings.ContainsAny(commands, hidden+"\t\r\x7f") {
				t.Errorf("the commands hide something: %+.2000q", commands)
			}
			env := []string{"WEBHOOK_USER=user", "WEBHOOK_PASSWORD=url-secret", "HEADER_X_IT_S_A__TOKEN=header-secret"}
			shell(t, dir, d.text("curl"), env...)
			shell(t, dir, d.text("curl-signed"), append(env, "WEBHOOK_SECRET="+secret)...)
			requests := receiver.Wait(t, 3)
			for _, again := range requests[1:] {
				if again.URI != requests[0].URI || string(again.Body) != string(requests[0].Body) {
					t.Errorf("sent %s %.300q\nfirst %s %.300q", again.URI, again.Body, requests[0].URI, requests[0].Body)
				}
				if got := again.Header.Get("X-Globex-Event"); got != `50%25"off" %D1%8F's` {
					t.Errorf("the event's header is %s", got)
				}
				for _, name := range []string{"Authorization", "X-It's`a`$Token", "Content-Type", "User-Agent", "X-Globex-Delivery", "Webhook-Id"} {
					if got := again.Header.Get(name); got == "" || got != requests[0].Header.Get(name) {
						t.Errorf("%s is %q, and was %q", name, got, requests[0].Header.Get(name))
					}
				}
			}
			for _, bodyOnly := range []bool{false, true} {
				verifier, _ := verify.New(verify.Config{Secrets: []string{secret}, Brand: "Globex", BodyOnly: bodyOnly})
				if _, err := verifier.Verify(requests[2].Body, requests[2].Header); err != nil {
					t.Error(err)
				}
			}
			if files, _ := os.ReadDir(dir); len(files) != 1 {
				t.Errorf("the commands left %v", files)
			}
		})
	}
}

func TestTheShellSnippetComputesTheSignature(t *testing.T) {
	t.Parallel()
	s, receiver, dir := newSite(t, withBrand), testkit.NewReceiver(t, nil), t.TempDir()
	d := s.visit("webhooks:write").get("/console/subscriptions/new").
		press("Create subscription", "url", receiver.URL, "picked", "*").lacks("Ariftly")
	d.press("Send a test")
	sent := receiver.Wait(t, 1)[0]
	if err := os.WriteFile(filepath.Join(dir, "body.json"), sent.Body, 0o600); err != nil {
		t.Fatal(err)
	}
	if got := shell(t, dir, d.text("snippet-any"), "WEBHOOK_SECRET="+d.text("secret")); got != sent.Header.Get("X-Globex-Signature")+"\n" {
		t.Errorf("the snippet printed %q for %v", got, sent.Header)
	}
}
