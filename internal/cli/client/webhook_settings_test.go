package client_test

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/client"
	"github.com/sealpost/sealpost/internal/setting"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

func TestEverySettingCanBeGivenShownAndReset(t *testing.T) {
	s, flags := newShell(t), map[string]string{}
	for _, flag := range kong.Must(&client.WebhookSettings{}).Model.Flags {
		flags[flag.Tag.Get("setting")] = flag.Name
	}
	help := strings.Join(strings.Fields(string(s.run("webhooks", "update", "--help").Body)), " ")
	create := []string{"webhooks", "create", testkit.NewReceiver(t, nil).URL, "--events", "a", "--json"}
	id := s.run(create...).Text("id")
	shown := func() string {
		return regexp.MustCompile(`Updated.*`).ReplaceAllString(string(s.run("webhooks", "show", id).Body), "")
	}
	usual := shown()
	for _, declared := range setting.Of[subscriptions.Change]() {
		name, value := flags[declared.Name], testkit.Unusual(declared)
		if name == "" || !strings.Contains(help, declared.Help()) {
			t.Fatalf("WebhookSettings needs a flag with the tag setting:%q", declared.Name)
		}
		flag := "--" + name + "=" + value
		if declared.IsSwitch() {
			flag = "--" + name + "=" + map[string]string{"on": "true", "": "false"}[value]
		}
		want := func(step, value string, args ...string) {
			var sub subscriptions.Subscription
			testkit.Must(0, json.Unmarshal(s.run(args...).Body, &sub))
			testkit.Equal(t, declared.Name+" after "+step, declared.Text(&sub), value)
		}
		want("create", value, append(create, flag)...)
		want("update", value, "webhooks", "update", id, "--json", flag)
		if shown() == usual {
			t.Errorf("settingRows does not show %s", declared.Name)
		}
		if object, _, within := strings.Cut(declared.Name, "."); within {
			name = object
		}
		if declared.Maximum != "" {
			s.exits(2, append(create, "--"+flags[declared.Name]+"=0")...).says("above 0")
		}
		want("--reset", declared.Initial, "webhooks", "update", id, "--json", "--reset", name)
	}
}
