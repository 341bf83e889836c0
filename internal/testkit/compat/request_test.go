package compat

import (
	"bufio"
	"net/http"
	"strings"
	"testing"
	"time"
)

func parseRequest(t *testing.T, text string) Request {
	t.Helper()
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(text)))
	if err != nil {
		t.Fatal(err)
	}
	_, body, _ := strings.Cut(text, "\n\n")
	return Request{URI: r.RequestURI, Header: r.Header, Body: []byte(body), At: time.Unix(1700000000, 0)}
}

// The signatures were made with Python's hmac.
const secondAttempt = `POST /hooks?a=%20 HTTP/1.1
Content-Type: application/json
X-Ariftly-Attempt: 2
X-Ariftly-Signature: sha256=71685b1440a2d0d4c7eb91d36da9b42e6f1d7fc5999c57f24d84053fd65448a3
webhook-id: evt_1
webhook-timestamp: 1700000000
webhook-signature: v1,vR8a6P/kXOT4Wcv32AlUWRMU8DaPwum2MfMwjg6otLU= v1,tgRZoZ7m90XEYzFE/CxmyG4H427rxEBcCF/bwJaMZPc=

{"n": 1}`

func TestAResentRequestKeepsItsBodyAndHeaders(t *testing.T) {
	first := strings.NewReplacer("Attempt: 2", "Attempt: 1", "1700000000", "1600000000", "v1,", "v1,x").Replace(secondAttempt)
	compare := func(t *testing.T, current string) []string {
		return Resent("hook", parseRequest(t, first), parseRequest(t, current))
	}
	tryChanges(t, secondAttempt, compare, map[string]change{
		"a new header":     {"webhook-id", "Accept: */*\nwebhook-id", ""},
		"a renamed header": {"webhook-timestamp", "webhook-time", "hook: the header Webhook-Timestamp is gone"},
		"a value":          {"application/json", "text/json", `hook: the header Content-Type is ["text/json"], not ["application/json"]`},
		"a second value":   {"webhook-id", "webhook-id: 0\nwebhook-id", `hook: the header Webhook-Id is ["0" "evt_1"], not ["evt_1"]`},
		"the count":        {"Attempt: 2", "Attempt: 1", `hook: the header X-Ariftly-Attempt is ["1"], not ["2"]`},
		"the query":        {"%20", "+", "hook: went to /hooks?a=%20 and goes to /hooks?a=+"},
		"a space":          {`": 1`, `":1`, `hook: the body was "{\"n\": 1}" and is "{\"n\":1}"`},
	})
}

func TestARequestIsSignedUnderEveryLiveSecret(t *testing.T) {
	secrets := []string{"the older secret", "whsec_bmV3ZXI="}
	compare := func(t *testing.T, current string) []string {
		return Signed("hook", parseRequest(t, current), secrets...)
	}
	tryChanges(t, secondAttempt, compare, map[string]change{
		"another scheme too": {"signature: ", "signature: v1a,x ", ""},
		"no prefix":          {"sha256=", "", "hook: X-Ariftly-Signature is not the body's under the oldest live secret"},
		"one signature less": {"= v1,", "= v2,", "hook: webhook-signature has no signature under secret 2 of 2"},
	})
	late := parseRequest(t, secondAttempt)
	late.At = late.At.Add(time.Hour)
	expect(t, Signed("hook", late, secrets...), `hook: webhook-timestamp "1700000000" is not the attempt's time in Unix seconds`)
}
