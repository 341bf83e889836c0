package capture

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/verify/verifytest"
)

const (
	bare   = "++++c2VhbHBvc3QgdGVzdCBzZWNyZXQsIG5vdCByZWE="
	secret = "whsec_" + bare
	head   = `{"event":"a.b","event_id":"evt_1","created_at":"2026-03-25T10:01:45.120Z","data":`
	body   = head + `{"b":"é/<","z":1}}`
)

var now = time.Unix(1_800_000_000, 0)

func signed(body string, secrets ...string) Check {
	header := verifytest.Sender{Secrets: append(secrets, secret), At: now}.Header([]byte(body))
	return Check{Request: Request{header, []byte(body)}, Secrets: []string{secret}, Tolerance: 5 * time.Minute, Now: now}
}

// verdict lists the causes of each finding: the body's signature, the standard one, the timestamp.
func verdict(t *testing.T, c Check) string {
	report := c.Run()
	var causes []string
	for _, f := range report.Findings {
		if causes = append(causes, strings.Trim(fmt.Sprint(f.Causes), "[]")); strings.HasSuffix(f.Message, " ") || f.OK != (f.Causes == nil) {
			t.Errorf("the finding %+v", f)
		}
	}
	if text, _ := json.Marshal(report); bytes.Contains(text, []byte(bare[4:20])) {
		t.Errorf("the report has the secret: %s", text)
	}
	return strings.Join(causes, "|")
}

func TestAChangedBodyIsExplained(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(body + "\r\n")
	misread, _ := charmap.ISO8859_1.NewDecoder().String(body)
	quoted, _ := json.Marshal(body)
	pretty := head + "{\n  \"a\": 1\n}}"
	for _, tc := range []struct{ sent, got, want string }{
		{body, body, ""},
		{body, body + "\n", "newline_added"},
		{body, " " + body, "space_added"},
		{body, "\ufeff" + body + "\r\n", "bom_added newline_added"},
		{body, wide, "saved_as_utf16 newline_added"},
		{body, misread, "reencoded"},
		{body, strings.Replace(body, "é", "\xe9", 1), "reencoded"},
		{body, string(quoted), "quoted"},
		{body, base64.StdEncoding.EncodeToString([]byte(body)), "base64_encoded"},
		{"[" + pretty + "," + pretty + "]", "[" + head + `{"a":1}},` + head + `{"a":1}}]`, "reserialised"},
		{"[" + body + "," + body + "]", "[" + body + ", " + strings.Replace(body, ".120Z", ".12Z", 1) + "]", "reserialised"},
		{pretty, strings.ReplaceAll(pretty, "\n", "\r\n"), "crlf_added"},
		{pretty, head + `{"a":1}}`, "reserialised"},
		{head + `{"a": 1, "b": ", "}}`, head + `{"a":1,"b":", "}}`, "reserialised"},
		{body, `{"created_at": "2026-03-25T10:01:45.12Z", "data": {"b": "\u00e9\/\u003c", "z": 1}, "event": "a.b", "event_id": "evt_1"}`, "reserialised"},
		{head + `1.10}`, strings.ReplaceAll(head, `":`, `": `) + `1.1}`, "reserialised"},
		{head + `1,"added":1}`, head + `2,"added":1}`, "wrong_secret"},
		{body, body[:50], "body_changed"},
		{body, "", "body_changed"},
		{body, strings.Replace(body, `"z":1`, `"z":2`, 1), "wrong_secret"},
	} {
		c := signed(tc.sent)
		c.Body = []byte(tc.got)
		if got := verdict(t, c); got != tc.want+"|"+tc.want+"|" {
			t.Errorf("%q: got %s, want %s", tc.got, got, tc.want)
		}
	}
}

func TestAWrongSecretIsExplained(t *testing.T) {
	for given, want := range map[string]string{
		" " + secret + "\n": "", bare: "secret_lacks_prefix", `"` + secret + `"`: "secret_quoted",
		strings.ReplaceAll(secret, "+", " "): "secret_plus_lost", strings.TrimRight(secret, "="): "secret_cut_short",
		signing.GenerateSecret().Text(): "wrong_secret", "ak_live_" + strings.Repeat("0", 64): "not_a_secret", "wh_0123456789abc": "not_a_secret",
	} {
		c := signed(body)
		c.Secrets = []string{given}
		if got := verdict(t, c); got != want+"|"+want+"|" {
			t.Errorf("%q: got %s, want %s", given, got, want)
		}
	}
	if got := verdict(t, signed(body, signing.GenerateSecret().Text())); got != "older_secret||" {
		t.Errorf("during a rotation: %s", got)
	}
}

func TestAWrongHeaderIsExplained(t *testing.T) {
	const plain, standard = "X-Ariftly-Signature", "webhook-signature"
	decoded, _ := base64.StdEncoding.DecodeString(bare)
	hexOf := func(key string) string { return hex.EncodeToString(sum([]byte(key), "", []byte(body))) }
	v1 := func(key, before string) string {
		return "v1," + base64.StdEncoding.EncodeToString(sum([]byte(key), before, []byte(body)))
	}
	for _, tc := range []struct{ header, value, want string }{
		{plain, "sha256=" + hexOf(bare), "key_without_prefix||"},
		{plain, "sha256=" + hexOf(string(decoded)), "key_decoded||"},
		{plain, hexOf(secret + "\n"), "key_with_newline wrong_notation||"},
		{plain, "sha256=" + strings.ToUpper(hexOf(secret)), "wrong_notation||"},
		{plain, "sha256=abcd", "malformed_header||"},
		{plain, "sha256=" + hexOf("another"), "header_changed||"},
		{standard, v1(secret, "evt_1.1800000000."), "|key_not_decoded|"},
		{standard, v1(string(decoded), ""), "|body_signed_alone|"},
		{standard, "v2,x " + v1(string(decoded), "evt_1.1800000000."), "||"},
		{"webhook-id", "evt_2", "|header_changed|"},
		{"webhook-id", "", "missing_header|"},
		{"webhook-timestamp", "1800000000000", "|header_changed|malformed_header"},
	} {
		c := signed(body)
		c.Header.Set(tc.header, tc.value)
		if got := verdict(t, c); got != tc.want {
			t.Errorf("%s: %s: got %s, want %s", tc.header, tc.value, got, tc.want)
		}
	}
	for age, want := range map[int]string{299: "||", -299: "||", 301: "||timestamp_too_old", -301: "||timestamp_in_future"} {
		c := signed(body)
		c.Now = now.Add(time.Duration(age) * time.Second)
		if got := verdict(t, c); got != want {
			t.Errorf("%d s old: %s", age, got)
		}
	}
}

func TestCapturesAsPeopleSaveThem(t *testing.T) {
	c := signed(body)
	var lines strings.Builder
	c.Header.Write(&lines)
	headers := lines.String()
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(headers + "\r\n" + body)
	for _, file := range []string{
		"POST /h HTTP/1.1\r\n" + headers + "\r\n" + body,
		"\ufeff\n" + strings.ReplaceAll(headers, "\r", "") + "\n" + body,
		"> POST http://app.test/h HTTP/1.1\r\n> " + strings.ReplaceAll(headers, "\n", "\n> ") + "\r\n" + body,
		strings.ReplaceAll(headers, "Ariftly", "acme-pay") + "\r\n" + body,
		strings.ReplaceAll(headers, "Ariftly", "Zeta") + "X-Legacy-Signature: t=1,v1=00\r\n\r\n" + body,
		fmt.Sprintf("%scontent-length: %d\r\n\r\n%s\n", headers, len(body), body),
		fmt.Sprintf("%sTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", headers, len(body), body),
		wide,
	} {
		var err error
		if c.Request, err = Parse([]byte(file)); err != nil || verdict(t, c) != "||" {
			t.Errorf("%q: %v, %s", file, err, verdict(t, c))
		}
	}
	logged, _ := json.Marshal(c.Header)
	clear(c.Header)
	if verdict(t, c) != "missing_header" {
		t.Errorf("without headers: %s", verdict(t, c))
	}
	if err := c.SetHeaders(logged); err != nil || verdict(t, c) != "||" {
		t.Errorf("headers as JSON: %v, %s", err, verdict(t, c))
	}
}

func FuzzOnlyTheSignedBodyIsValid(f *testing.F) {
	var headers bytes.Buffer
	signed(body).Header.Write(&headers)
	f.Add([]byte(headers.String() + "\r\n" + body))
	f.Add([]byte(`{"a":"\ud83d\ude00\\u0041"}`))
	f.Fuzz(func(t *testing.T, file []byte) {
		c := signed(body)
		c.Body = file
		if got := c.Run().Valid; got != (string(file) == body) {
			t.Errorf("valid is %t", got)
		}
		var err error
		if c.Request, err = Parse(file); err == nil && c.Run().Valid && string(c.Body) != body {
			t.Errorf("the body %q is valid", c.Body)
		}
		if !slices.Equal(bodies(file)[0].value, file) {
			t.Error("a guess changed the body")
		}
	})
}
