package client_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/verify/verifytest"
)

func TestTheVersionAndHelpAreGivenHoweverTheyAreAskedFor(t *testing.T) {
	t.Parallel()
	s := shell{T: t, env: []string{"SEALPOST_VERSION=1.2.3"}}
	for usual, others := range map[string][]string{
		"version":                {"--version", "-v", "-V", "-version"},
		"--help":                 {"", "help", "-help"},
		"webhooks --help":        {"help webhooks", "webhooks help", "webhook help"},
		"webhooks create --help": {"help webhooks create", "webhooks help create"},
		"listen --help":          {"help listen", "listen help", "listen -?", "help -- listen --"},
	} {
		want := s.run(strings.Fields(usual)...).says("sealpost").Body
		for _, other := range others {
			if got := s.run(strings.Fields(other)...).Body; !bytes.Equal(got, want) {
				t.Errorf("sealpost %s printed:\n%s", other, got)
			}
		}
	}
	s.exits(2, "help", "wbhooks").says(`did you mean "webhooks"`)
	if out := s.exits(2, "webhooks").says("rotate-secret", "needs one of these"); len(out.Body) > 0 {
		t.Errorf("a mistake's usage went to standard output: %s", out.Body)
	}
}

func TestAnOperatorKeyAloneIsEnough(t *testing.T) {
	both := newShell(t)
	s := both.with("SEALPOST_API_KEY=")
	s.run("me", "--json").has("operator", true)
	for _, command := range []string{"keys list", "event-types list", "logs", "webhooks list --tenant acme"} {
		s.run(strings.Fields(command)...)
	}
	s.run("tenants", "put", "help", "--json").has("id", "help")
	s.exits(1, "webhooks", "list").says("--tenant")
	s.exits(1, "listen").says("--tenant")
	s.with("SEALPOST_TENANT=acme").piping(lines("1")).run("publish")
	s.hasStored("1")
	both.run("me", "--json").has("operator", false)
}

func TestFilesAreNamedAsArguments(t *testing.T) {
	s := newShell(t)
	first, second := s.file(lines("1", "2")), s.file(lines("3"))
	comma := first + ",b"
	testkit.Must(0, os.Rename(first, comma))
	s.exits(1, "publish", comma, second+".missing").says(".missing", "is not a file")
	s.exits(2, "publish", "invoice.paid", "--data", "1").says("--event invoice.paid")
	s.exits(2, "publish", comma, "--file", second).says("not both")
	s.hasStored()
	s.with("SEALPOST_FILE="+second).run("publish", comma, "--json").has("published", 2, "file", nil)
	s.piping(lines("4")).run("publish", comma, second, "-").says(comma+": Published 0 events", second+": Published 1 event", "standard input: Published 1")
	s.hasStored("1", "2", "3", "4")
}

func TestWhatSealpostPrintsOrDeliversCanBePublished(t *testing.T) {
	s := newShell(t)
	const older, newer = "{\"z\":1,\n \"id\":9007199254740993}", `[{"event":"x"}]`
	s.api.Want(t, 202, "POST", "/v1/events", `{"event":"a","account":"eu","tags":["t"],"ordering_key":"k","data":`+older+`}`)
	id := s.api.Publish(t, "b", newer)
	list, feed := string(s.run("events", "list", "--json").Body), string(s.run("events", "feed", "--json").Body)
	for tenant, c := range map[string]struct {
		piped string
		want  []string
	}{
		"list":  {list, []string{newer, older}},
		"api":   {string(s.api.Want(t, 200, "GET", "/v1/events", nil).Body), []string{newer, older}},
		"feed":  {feed, []string{older, newer}},
		"show":  {string(s.run("events", "show", id, "--json").Body), []string{newer}},
		"none":  {string(s.run("events", "list", "--json", "--event", "c").Body), nil},
		"batch": {string(verifytest.Batch(verifytest.Body("a", 1), verifytest.Body("a", 1))), []string{"1", "1"}},
	} {
		target := s
		target.api = s.api.WithKey(strings.TrimPrefix(s.env[2], "SEALPOST_OPERATOR_KEY=")).NewTenant(t, tenant)
		out := s.piping(c.piped).run("publish", "--tenant", tenant)
		target.hasStored(c.want...)
		if warned := strings.Contains(out.stderr, "newest first"); warned != (tenant == "list" || tenant == "api") && tenant != "batch" {
			t.Errorf("%s: %s", tenant, out.stderr)
		}
	}
	s.run("events", "list", "--json", "--tenant", "feed").has("data.1.account", "eu", "data.1.tags.0", "t", "data.1.ordering_key", "k")
}

func TestListenAlonePrintsEventsAndTakesItsReceiverAsAnArgument(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, nil)
	alone, forwarding := s.start("listen", "--events", "a"), s.start("listen", receiver.URL)
	alone.WaitFor(t, alone.Log, "--forward-to")
	forwarding.WaitFor(t, forwarding.Log, "Ready")
	skipped, id := s.api.Publish(t, "b", "1"), s.api.Publish(t, "a", `{"total":42}`)
	alone.WaitFor(t, alone.Stdout, `{"total":42}`)
	if printed := alone.Stdout.String(); !strings.Contains(printed, id) || strings.Contains(printed, skipped) {
		t.Errorf("it printed %s", printed)
	}
	testkit.Equal(t, "the forwarded event", receiver.Wait(t, 2)[1].EventID(), id)
	s.exits(2, "listen", "--forward-to", "")
	s.exits(2, "listen", receiver.URL, "--forward-to", receiver.URL)
}
