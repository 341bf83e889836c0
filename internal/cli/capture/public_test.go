package capture

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/verify/verifytest"
)

// The command also names mistakes that a package would pass over, such as a wrong secret beside a right
// key, so only the vectors with one kind of key are compared.
func TestTheVerdictIsThatOfTheSharedVectorsOnPublicKeysAndBatches(t *testing.T) {
	var file struct {
		Requests []struct {
			Name, Want string
			Secrets    []string
			Now        int64
			Headers    [][2]string
			Body       []byte `json:"body_base64"`
		}
		UnusableKeys []struct{ Key string } `json:"unusable_keys"`
	}
	text, _ := os.ReadFile("../../../verify/testdata/vectors.json")
	if err := json.Unmarshal(text, &file); err != nil {
		t.Fatal(err)
	}
	compared := 0
	for _, v := range file.Requests {
		keys := strings.Count(strings.Join(v.Secrets, ""), "whpk_")
		if keys != len(v.Secrets) && (keys > 0 || !strings.Contains(v.Name, "batch")) {
			continue
		}
		c := Check{Request: Request{http.Header{}, v.Body}, Secrets: v.Secrets, Tolerance: 5 * time.Minute, Now: time.Unix(v.Now, 0)}
		for _, line := range v.Headers {
			c.Header.Add(line[0], line[1])
		}
		if compared++; c.Run().Valid != (v.Want == "ok") {
			t.Errorf("%s: %+v, want %s", v.Name, c.Run(), v.Want)
		}
	}
	if compared < 40 {
		t.Errorf("only %d vectors were compared", compared)
	}
	for _, v := range file.UnusableKeys {
		c := signed(body)
		c.Secrets = []string{v.Key}
		c.Header.Set("webhook-signature", "v1,"+base64.StdEncoding.EncodeToString(sum([]byte(v.Key), c.signedHead(), c.Body)))
		if got := verdict(t, c); got != "not_a_secret|" {
			t.Errorf("%q as an HMAC key: %s", v.Key, got)
		}
	}
}

func TestAPublicKeysMismatchIsExplained(t *testing.T) {
	private, public := verifytest.KeyPair()
	for !strings.Contains(public, "+") {
		private, public = verifytest.KeyPair()
	}
	_, another := verifytest.KeyPair()
	for _, tc := range []struct {
		given            []string
		body, want, says string
	}{
		{[]string{public}, body, "|", "matches"},
		{[]string{secret, public}, body, "|||", "matches"},
		{[]string{public}, body + "\n", "newline_added|", "trailing newline"},
		{[]string{`"` + public + `"`}, body, "secret_quoted|", "the public key has quotes"},
		{[]string{strings.TrimSuffix(public, "=")}, body, "secret_cut_short|", "the public key has lost"},
		{[]string{public[len("whpk_"):]}, body, "secret_lacks_prefix|", "lacks its whpk_ prefix"},
		{[]string{strings.ReplaceAll(public, "+", " ")}, body, "secret_plus_lost|", "each + in the public key"},
		{[]string{another}, body, "wrong_secret|", "the public key is wrong"},
		{[]string{another, secret}, body, "||wrong_secret|", "another subscription's"},
		{[]string{private}, body, "not_a_secret|", "private key"},
	} {
		c := signed(body, private)
		c.Secrets, c.Body = tc.given, []byte(tc.body)
		findings := c.Run().Findings
		if got := verdict(t, c); got != tc.want || !strings.Contains(findings[len(findings)-2].Message, tc.says) {
			t.Errorf("%q: got %+v, want %s and %q", tc.given, findings, tc.want, tc.says)
		}
	}

	c := signed(body, private)
	c.Header.Set("X-Ariftly-Signature", "sha256="+strings.Repeat("0", 64))
	if got := verdict(t, c); got != "header_changed||" {
		t.Errorf("a v1a entry is no sign of a rotation: %s", got)
	}
	c = signed(body)
	c.Secrets = []string{public}
	if got := verdict(t, c); got != "missing_header|" {
		t.Errorf("without a v1a entry: %s", got)
	}
	if c.Header.Del("webhook-signature"); verdict(t, c) != "missing_header" {
		t.Errorf("without the header: %s", verdict(t, c))
	}
}
