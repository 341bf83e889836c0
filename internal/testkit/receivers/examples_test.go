package receivers

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/signing"
)

func TestTheNetHTTPExample(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	program := filepath.Join(dir, "receiver.exe")
	if err := run(repository, "go", "build", "-buildvcs=false", "-o", program, "./examples/nethttp"); err != nil {
		t.Fatal(err)
	}
	checkExample(t, command(dir, program))
}

func TestTheExpressExample(t *testing.T) {
	t.Parallel()
	checkExample(t, command(need(t, nodeApp), "node", "server.mjs"))
}

func TestTheFastAPIExample(t *testing.T) {
	t.Parallel()
	app := need(t, pythonApp)
	checkExample(t, command(app, python(app), "-m", "uvicorn", "main:app", "--port", "0"))
}

var address = regexp.MustCompile(`(http://127\.0\.0\.1:\d+)\s`)

func checkExample(t *testing.T, cmd *exec.Cmd) {
	secret := signing.GenerateSecret().Text()
	cmd.Env = append(cmd.Env, "PORT=0", "WEBHOOK_SECRET="+secret)
	example := testnode.Spawn(t, cmd)
	output := func() string { return example.Stdout.String() + example.Log.String() }
	testkit.Eventually(t, "the example's address", func() bool { return address.MatchString(output()) })
	url := address.FindStringSubmatch(output())[1] + "/webhooks/sealpost"

	api, tap := startSender(t), testkit.NewReceiver(t, nil)
	right := api.Subscribe(t, url, testkit.Object{"secret": secret}).Text("id")
	wrong := api.Subscribe(t, url, testkit.Object{"retry": testkit.Object{"max_attempts": 1}}).Text("id")
	api.Subscribe(t, tap.URL, testkit.Object{"secret": secret})
	id := api.Publish(t, "invoice.paid", data)

	if got := firstAttempt(t, api, right); got.Int("attempts.0.response_status") != 204 {
		t.Errorf("with the right secret: %s", got.Body)
	}
	got := firstAttempt(t, api, wrong)
	if got.Int("attempts.0.response_status") != 401 || !strings.Contains(got.Text("attempts.0.response_body"), "check that the secret") {
		t.Errorf("with another secret, the log should say what to fix: %s", got.Body)
	}

	captured := tap.Wait(t, 1)[0]
	replayer := testkit.API{URL: url, Header: captured.Header}
	replayer.Want(t, 401, "POST", "", strings.Replace(string(captured.Body), "1.10", "9.10", 1))
	replayer.Want(t, 413, "POST", "", strings.Repeat(" ", 2<<20+1))
	for _, name := range []string{"webhook-id", "webhook-timestamp", "webhook-signature"} {
		replayer.Header.Del(name)
	}
	replayer.Want(t, 401, "POST", "", captured.Body)

	testkit.Eventually(t, "the example to print the event", func() bool { return strings.Contains(output(), "received invoice.paid "+id) })
	if count := strings.Count(output(), "received "); count != 1 {
		t.Errorf("the handler ran %d times:\n%s", count, output())
	}

	largest := api.Publish(t, "invoice.paid", `"`+strings.Repeat("📦", 1<<18-1)+`xx"`)
	testkit.Eventually(t, "an event of 1 MiB", func() bool { return strings.Contains(output(), largest) })
}

func firstAttempt(t *testing.T, api testkit.API, subscription string) (delivery testkit.Reply) {
	t.Helper()
	testkit.Eventually(t, "an attempt in the log", func() bool {
		if id := api.Want(t, 200, "GET", "/v1/deliveries?webhook_id="+subscription, nil).Text("data.0.id"); id != "" {
			delivery = api.Want(t, 200, "GET", "/v1/deliveries/"+id, nil)
		}
		return delivery.Len("attempts") > 0
	})
	return delivery
}
