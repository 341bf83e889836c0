package receivers

import (
	"cmp"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/signing"
)

// sample is a receiver as the console shows it, with the commands in its first lines.
type sample struct{ source, install, run string }

var sampleCommands = regexp.MustCompile(`^\S+ Install: (.+)\n\S+ Run: (.+)\n`)

// copySample opens a subscription's page through a portal link, as a customer does.
func copySample(t *testing.T, api testkit.API, subscription, language string) sample {
	t.Helper()
	link := api.Want(t, 201, "POST", "/v1/portal-links", nil).Text("url")
	jar, _ := cookiejar.New(nil)
	browser := &http.Client{Jar: jar, Timeout: testkit.Patience}
	resp, err := browser.PostForm(api.URL+link[strings.Index(link, "/console/"):], map[string][]string{"next": {"/console/subscriptions/" + subscription}})
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	page, _ := io.ReadAll(resp.Body)
	shown := regexp.MustCompile(`(?s)id="snippet-` + language + `"[^>]*>(.*?)</pre>`).FindSubmatch(page)
	if shown == nil {
		t.Fatalf("no sample in:\n%s", page)
	}
	source := html.UnescapeString(string(shown[1]))
	commands := sampleCommands.FindStringSubmatch(source)
	if commands == nil {
		t.Fatalf("the sample does not say how to install and run it:\n%s", source)
	}
	return sample{source, commands[1], commands[2]}
}

// project is a customer's empty folder.
type project string

// shell runs a line with the folder's virtual environment, if it has one, first on the path.
func (p project) shell(line string) []string {
	return []string{"sh", "-c", `PATH="$PWD/.venv/bin:$PATH"; ` + line}
}

func (p project) command(t *testing.T, s sample) *exec.Cmd {
	words := strings.Fields(s.run)
	file := words[len(words)-1]
	if err := os.WriteFile(filepath.Join(string(p), file), []byte(s.source), 0o644); err != nil {
		t.Fatal(err)
	}
	line := "exec " + s.run
	if words[0] == "go" { // stopping `go run` would leave its program running
		line = "go build -o receiver.exe " + file + " && exec ./receiver.exe"
	}
	return command(string(p), p.shell(line)...)
}

var samplePort = regexp.MustCompile(`(?:on port |http://127\.0\.0\.1:)(\d+)\s`)

// sampleSettings has a subscription for each shape that the samples take.
func sampleSettings() map[string]testkit.Object {
	batch := testkit.Object{"max_wait_ms": 0}
	return map[string]testkit.Object{
		"envelope": {}, "raw": {"format": "raw"},
		"cloudevents": {"format": "cloudevents", "batch": batch, "signatures": []testkit.Object{{"scheme": "ed25519"}}},
		"script":      {"batch": batch, "transform": `function handler(w) { return {method: "PUT", payload: ["shaped-" + w.payload.event_id, w.payload.data]} }`},
	}
}

func TestTheConsolesSamplesWorkAfterTheirOwnInstallLines(t *testing.T) {
	t.Parallel()
	for language, setUp := range map[string]string{"node": "npm init --yes", "python": "python3 -m venv .venv", "go": "go version"} {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			api, dir := startSender(t), project(t.TempDir())
			var installed string
			for format, settings := range sampleSettings() {
				tap, secret := testkit.NewReceiver(t, nil), signing.GenerateSecret().Text()
				if format == "raw" {
					secret = "a secret without the prefix"
				}
				settings["secret"], settings["events"] = secret, []string{format + "/*"}
				s := copySample(t, api, api.Subscribe(t, tap.URL, settings).Text("id"), language)
				if s.install != installed {
					installed = need(t, func() (string, error) {
						return s.install, require(language+" or its registry", string(dir), dir.shell(setUp+" && "+s.install)...)
					})
				}
				cmd := dir.command(t, s)
				cmd.Env = append(cmd.Env, "PORT=0", "WEBHOOK_SECRET="+secret)
				receiver := testnode.Spawn(t, cmd)
				output := func() string { return receiver.Stdout.String() + receiver.Log.String() }
				testkit.Eventually(t, "the sample's port", func() bool { return samplePort.MatchString(output()) })
				url := "http://127.0.0.1:" + samplePort.FindStringSubmatch(output())[1] + "/webhooks"

				subscription, name := api.Subscribe(t, url, settings).Text("id"), format+"/50% заказ"
				id := api.Publish(t, name, data)
				if got := firstAttempt(t, api, subscription); got.Int("attempts.0.response_status") != 204 {
					t.Fatalf("%s: %s\n%s", format, got.Body, output())
				}
				captured := tap.Wait(t, 1)[0]
				replayer := testkit.API{URL: url, Header: captured.Header}
				replayer.Want(t, 401, "POST", "", strings.Replace(string(captured.Body), "1.10", "9.10", 1))
				replayer.With("Webhook-Signature", "nonsense").Want(t, 401, "POST", "", captured.Body)
				replayer.With("X-Ariftly-Event", "forged").Want(t, 204, "POST", "", captured.Body)

				want := cmp.Or(map[string]string{"raw": "received " + id, "script": "shaped-" + id}[format], "received "+name+" "+id)
				testkit.Eventually(t, "two lines of "+want, func() bool { return strings.Count(output(), want) == 2 })
				if strings.Count(output(), "received ") != 2 {
					t.Errorf("%s: the sample handled a changed request:\n%s", format, output())
				}
			}
		})
	}
}
