package main_test

import (
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestReceiversCredentialsAreInNoDumpOrLogAndOutliveTheMasterKey(t *testing.T) {
	t.Parallel()
	const clientSecret, token, chatPath = "the-client-secret", "the-bearer-token", "T0the1chat2url3secret"
	database, ca := pgtest.MigratedURL(t), testkit.NewAuthority()
	// Every server here repeats what it was sent.
	server := ca.Serve(t, tls.RequireAndVerifyClientCert, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch echo := fmt.Sprint(r.RequestURI, " ", r.Header.Get("Authorization"), " ", string(body)); {
		case r.URL.Path == "/token" && strings.Contains(echo, clientSecret):
			fmt.Fprintf(w, `{"access_token":%q}`, token)
		case r.URL.Path == "/refusing":
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, `{"error":"invalid_client","error_description":%q}`, echo)
		case r.URL.Path == "/"+chatPath && strings.Contains(echo, token):
			fmt.Fprint(w, echo)
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	})
	node := testnode.Serve(t, database, "SEALPOST_LOG_LEVEL=debug")
	acme, client := operator(t, node, database).NewTenant(t, "acme"), ca.Client("acme")
	subscribe := func(tokenPath string) testkit.Reply {
		return acme.Subscribe(t, server+"/"+chatPath, object{
			"format": "slack", "tls": client, "signatures": []object{{"scheme": "ed25519"}}, "retry": object{"max_attempts": 1},
			"oauth2": object{"token_url": server + tokenPath, "client_id": "id", "client_secret": clientSecret, "style": "form"},
		})
	}
	good, _ := subscribe("/token"), subscribe("/refusing")
	acme.Publish(t, "a", "1")
	waitUntilNonePending(t, database)
	testkit.Equal(t, "the attempts", scalar[string](t, database, `SELECT string_agg(coalesce(error_code, 'ok'), ' ' ORDER BY subscription_id) FROM sealpost.attempts`), "ok OAUTH_FAILED")
	replies := string(acme.Want(t, 200, "GET", "/v1/webhooks", nil).Body)
	node.Stop(t)

	dump, keyLine := output(t, exec.Command(pgtest.Tool(t, "pg_dump"), database)), strings.Split(client["key"].(string), "\n")[2]
	for _, secret := range []string{clientSecret, token, chatPath, keyLine} {
		for _, spelling := range []string{secret, hex.EncodeToString([]byte(secret)), base64.RawStdEncoding.EncodeToString([]byte(secret))} {
			for place, text := range map[string]string{"the dump": dump, "the node's log": node.Log.String(), "a reply": replies} {
				if strings.Contains(text, spelling) {
					t.Errorf("%s holds %s", place, secret)
				}
			}
		}
	}
	if !strings.Contains(dump, hex.EncodeToString([]byte("Bearer ********"))) || !strings.Contains(node.Log.String(), `"level":"DEBUG"`) {
		t.Error("the dump or the log is not what was to be searched")
	}

	next := strings.TrimSpace(run(t, nil, "master-key", "new").stdout)
	if got := run(t, []string{"DATABASE_URL=" + database, "SEALPOST_MASTER_KEY=" + next + "," + testnode.MasterKey}, "master-key", "rotate"); got.code != 0 {
		t.Fatal(got.stderr)
	}
	acme = acme.At(testnode.Serve(t, database, "SEALPOST_MASTER_KEY="+next).URL)
	path := "/v1/webhooks/" + good.Text("id")
	testkit.Equal(t, "a test under the new key", acme.Want(t, 200, "POST", path+"/test", nil).Text("status"), "succeeded")
	testkit.Equal(t, "the public key", acme.Want(t, 200, "PATCH", path, object{"description": "a"}).Text("public_key"), good.Text("public_key"))
}
