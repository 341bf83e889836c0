package counterparts

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/verify"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

type object = testkit.Object

// startSender runs the real binary, and returns its operator.
func startSender(t *testing.T) testkit.API {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	return testkit.API{URL: testnode.Serve(t, database).URL, Key: testnode.OperatorKey(t, database)}
}

// deliver publishes n events to a tenant with one subscription, and returns the status and the body of the
// answer to the last.
func deliver(t *testing.T, api testkit.API, n int) string {
	t.Helper()
	event := object{"event": "invoice.paid", "account": "eu", "data": object{"total": 42, "note": "<b>é📦</b>"}}
	events := make([]object, n)
	for i := range events {
		events[i] = event
	}
	api.Want(t, 202, "POST", "/v1/events/batch", object{"events": events})
	var last testkit.Reply
	testkit.Eventually(t, "an attempt", func() bool {
		last = api.Want(t, 200, "GET", "/v1/deliveries/"+api.Want(t, 200, "GET", "/v1/deliveries", nil).Text("data.0.id"), nil)
		return last.Len("attempts") > 0
	})
	if last.Int("attempts.0.response_status") == 0 {
		return last.Text("attempts.0.error.code")
	}
	return fmt.Sprint(last.Int("attempts.0.response_status"), " ", last.Text("attempts.0.response_body"))
}

func TestOtherProjectsLibrariesAcceptRealDeliveries(t *testing.T) {
	root, dir := startSender(t), t.TempDir()
	testkit.Must(0, os.CopyFS(dir, os.DirFS("testdata")))
	install := exec.Command(testkit.Program(t, "npm"), "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline")
	install.Dir = dir
	if out, err := install.CombinedOutput(); err != nil {
		testkit.Lacking(t, fmt.Sprintf("npm ci: %v\n%s", err, out))
	}
	node := testnode.Spawn(t, exec.Command("node", filepath.Join(dir, "receivers.js")))
	node.WaitFor(t, node.Stdout, "ready")
	receivers, tokenURL := strings.Fields(node.Stdout.String())[0], strings.Fields(node.Stdout.String())[1]

	t.Run("signatures", func(t *testing.T) {
		for _, scheme := range []string{"stripe", "github", "shopify", "svix"} {
			api := root.NewTenant(t, scheme)
			sub := api.Subscribe(t, receivers, object{"signatures": []object{{"scheme": scheme}, {"scheme": "ed25519"}}})
			path, old := "/v1/webhooks/"+sub.Text("id"), sub.Text("secret")
			accepts := func(secret string) bool {
				api.Want(t, 200, "PATCH", path, object{"url": receivers + "/" + scheme + "?secret=" + url.QueryEscape(secret)})
				return strings.HasPrefix(deliver(t, api, 1), "200")
			}
			got := []bool{accepts(old)}
			fresh := api.Want(t, 200, "POST", path+"/rotate-secret", nil).Text("secret")
			got = append(got, accepts(old), accepts(fresh))
			api.Want(t, 204, "DELETE", path+"/old-secrets", nil)
			roomForTwo := scheme == "stripe" || scheme == "svix"
			testkit.Equal(t, scheme+" before, during and after a rotation",
				fmt.Sprint(append(got, accepts(old), accepts(fresh))), fmt.Sprint([]bool{true, true, roomForTwo, false, true}))
		}
	})
	t.Run("CloudEvents", func(t *testing.T) {
		api := root.NewTenant(t, "auth0|1")
		sub := api.Subscribe(t, receivers+"/cloudevents", object{"format": "cloudevents"})
		testkit.Equal(t, "one event", deliver(t, api, 1), "200 true invoice.paid eu 42")
		api.Want(t, 200, "PATCH", "/v1/webhooks/"+sub.Text("id"), object{"batch": object{"max_events": 2}})
		testkit.Equal(t, "a batch", deliver(t, api, 2), "200 true invoice.paid eu 42,true invoice.paid eu 42")
	})
	t.Run("OAuth2", func(t *testing.T) {
		for i, want := range []string{"200 a b 1", "200 a b 2", "OAUTH_FAILED"} {
			api := root.NewTenant(t, fmt.Sprint("oauth-", i))
			api.Subscribe(t, receivers+"/oauth", object{"oauth2": object{
				"token_url": tokenURL, "client_id": "id", "scopes": []string{"a", "b"},
				"style": []string{"basic", "form", "basic"}[i], "client_secret": []string{"right", "right", "wrong"}[i],
			}})
			testkit.Equal(t, "the scopes and the number of tokens so far", deliver(t, api, 20), want)
		}
	})
	t.Run("chat", func(t *testing.T) { checkChatTypes(t, root, dir) })
}

// checkChatTypes writes real messages as TypeScript literals, which may have no member that their type lacks.
func checkChatTypes(t *testing.T, root testkit.API, dir string) {
	source := `import type { IAdaptiveCard } from "@microsoft/teams.cards";
import type { KnownBlock } from "@slack/types";
import type { RESTPostAPIWebhookWithTokenJSONBody as discord } from "discord-api-types/v10";
type slack = { text: string; mrkdwn: boolean; unfurl_links: boolean; unfurl_media: boolean; blocks: KnownBlock[] };
type teams = { type: "message"; attachments: { contentType: "application/vnd.microsoft.card.adaptive"; content: IAdaptiveCard }[] };
// @ts-expect-error: the types do refuse what is wrong
({ blocks: [{ type: "header", text: { type: "mrkdwn", text: "" } }] }) satisfies Partial<slack>;
// @ts-expect-error: likewise
({ embeds: [{ writer: "" }] }) satisfies discord;
// @ts-expect-error: likewise
({ type: "AdaptiveCard", body: [{ type: "RichTextBlock", inlines: [{ type: "TextRun", text: "", weight: "Heavy" }] }] }) satisfies IAdaptiveCard;
`
	api, receivers := root.NewTenant(t, "chat"), map[string]*testkit.Receiver{}
	for _, format := range []string{"slack", "discord", "teams"} {
		receivers[format] = testkit.NewReceiver(t, nil)
		api.Subscribe(t, receivers[format].URL+"/hook", object{"format": format})
	}
	api.Publish(t, "invoice.paid", `{"total":42,"customer":{"name":"<!channel> @everyone"}}`)
	api.Publish(t, strings.Repeat("&", 200), `{}`)
	for format, receiver := range receivers {
		for _, request := range receiver.Wait(t, 2) {
			source += fmt.Sprintf("(%s) satisfies %s;\n", request.Body, format)
		}
	}
	testkit.Must(0, os.WriteFile(filepath.Join(dir, "chat.ts"), []byte(source), 0o644))
	tsc := exec.Command("node", "node_modules/typescript/bin/tsc", "--noEmit", "--strict", "--skipLibCheck", "--module", "node16", "chat.ts")
	tsc.Dir = dir
	if out, err := tsc.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s\n%s", err, out, source)
	}
}

func TestAReceiverVerifiesWithThePublicKeyAloneThroughARotation(t *testing.T) {
	api, receiver := startSender(t).NewTenant(t, "acme"), testkit.NewReceiver(t, nil)
	sub := api.Subscribe(t, receiver.URL, object{"signatures": []object{{"scheme": "ed25519"}}, "batch": object{"max_wait_ms": 0}})
	path, old := "/v1/webhooks/"+sub.Text("id"), sub.Text("public_key")
	accepts := func(key string) bool {
		deliver(t, api, 1)
		got := receiver.Requests()[receiver.Count()-1]
		_, err := testkit.Must(verify.New(verify.Config{Secrets: []string{key}})).Verify(got.Body, got.Header)
		return err == nil
	}
	got := []bool{accepts(old)}
	fresh := api.Want(t, 200, "POST", path+"/rotate-secret", nil).Text("public_key")
	got = append(got, accepts(old), accepts(fresh))
	api.Want(t, 204, "DELETE", path+"/old-secrets", nil)
	testkit.Equal(t, "before, during and after", fmt.Sprint(append(got, accepts(old), accepts(fresh))), "[true true true false true]")
	testkit.Equal(t, "the key that is shown", api.Want(t, 200, "GET", path, nil).Text("public_key"), fresh)
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr notice;
events {}
http {
	access_log off;
	client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
	server {
		listen unix:%s ssl;
		ssl_protocols %s; ssl_session_cache shared:sessions:1m;
		ssl_certificate server.pem; ssl_certificate_key server.pem;
		ssl_client_certificate ca.pem; ssl_verify_client on;
		location / { return 200 $ssl_client_s_dn; }
	}
}`

func TestNginxGetsEachSubscriptionsOwnClientCertificate(t *testing.T) {
	root, ca := startSender(t), testkit.NewAuthority()
	for _, protocol := range []string{"TLSv1.2", "TLSv1.3"} {
		dir, own := testkit.Must(os.MkdirTemp("", "nginx")), ca.Client("server") // a socket's path must be short
		defer os.RemoveAll(dir)
		socket := filepath.Join(dir, "socket")
		for name, text := range map[string]string{
			"nginx.conf": fmt.Sprintf(nginxConfig, socket, protocol), "ca.pem": ca.PEM, "server.pem": fmt.Sprint(own["certificate"], own["key"]),
		} {
			testkit.Must(0, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		nginx := testnode.Spawn(t, exec.Command(testkit.Program(t, "nginx", "/usr/sbin/nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
		nginx.WaitFor(t, nginx.Log, "getrlimit")
		address := testkit.PortFor(t, socket)

		for i, c := range []struct {
			tls  object
			want string
		}{{ca.Client("one"), "200 CN=one"}, {ca.Client("two"), "200 CN=two"}, {object{"ca": ca.PEM}, "400 "}, {nil, "TLS_CERTIFICATE_UNTRUSTED"}} {
			api := root.NewTenant(t, fmt.Sprint(protocol, "-", i))
			api.Subscribe(t, "https://"+address, object{"tls": c.tls})
			if got := deliver(t, api, 10); !strings.HasPrefix(got, c.want) {
				t.Errorf("%s gave %q, want %q", protocol, got, c.want)
			}
		}
	}
}
