package compat

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Request is what a receiver got.
type Request struct {
	// URI is the path and query as they were sent.
	Method, URI string
	Header      http.Header
	Body        []byte
	At          time.Time
}

// Resent compares a release's attempt at a delivery with the next attempt at the same delivery,
// made by this tree. Headers may be added. [Signed] checks the two that depend on the time.
func Resent(where string, released, current Request) []string {
	var f findings
	if released.URI != current.URI {
		f.add(where, "went to %s and goes to %s", released.URI, current.URI)
	}
	if !bytes.Equal(released.Body, current.Body) {
		f.add(where, "the body was %q and is %q", released.Body, current.Body)
	}
	for _, name := range names(released.Header) {
		want, got := released.Header[name], current.Header[name]
		if name == "X-Ariftly-Attempt" {
			number, _ := strconv.Atoi(want[0])
			want = []string{strconv.Itoa(number + 1)}
		}
		switch {
		case got == nil:
			f.add(where, "the header %s is gone", name)
		case name == "Webhook-Timestamp" || name == "Webhook-Signature":
		case !slices.Equal(want, got):
			f.add(where, "the header %s is %q, not %q", name, got, want)
		}
	}
	return f
}

// Signed checks a request as a receiver written for the first release would. Secrets are the live
// ones, oldest first. It uses none of Sealpost's packages, as they would change with the sender.
func Signed(where string, r Request, secrets ...string) []string {
	const tolerance = 5 * time.Minute
	var f findings
	if r.Header.Get("X-Ariftly-Signature") != "sha256="+hex.EncodeToString(mac([]byte(secrets[0]), r.Body)) {
		f.add(where, "X-Ariftly-Signature is not the body's under the oldest live secret")
	}
	timestamp := r.Header.Get("Webhook-Timestamp")
	if seconds, _ := strconv.ParseInt(timestamp, 10, 64); r.At.Sub(time.Unix(seconds, 0)).Abs() > tolerance {
		f.add(where, "webhook-timestamp %q is not the attempt's time in Unix seconds", timestamp)
	}
	content := append([]byte(r.Header.Get("Webhook-Id")+"."+timestamp+"."), r.Body...)
	for i, secret := range secrets {
		key := []byte(secret)
		if encoded, ok := strings.CutPrefix(secret, "whsec_"); ok {
			key, _ = base64.StdEncoding.DecodeString(encoded) // a wrong key fails below
		}
		want := "v1," + base64.StdEncoding.EncodeToString(mac(key, content))
		if !slices.Contains(strings.Split(r.Header.Get("Webhook-Signature"), " "), want) {
			f.add(where, "webhook-signature has no signature under secret %d of %d", i+1, len(secrets))
		}
	}
	return f
}

func mac(key, content []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(content)
	return h.Sum(nil)
}
