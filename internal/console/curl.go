package console

import (
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/subscriptions"
)

// maxInline keeps a command well under the 128 KiB that Linux allows one argument.
const maxInline = 32 << 10

// curlCommands repeat a delivery's request from a POSIX shell. They hold no secret: each one is
// read from a variable that the visitor sets.
type curlCommands struct {
	Plain, Signed string
	// Variables are those that both commands read.
	Variables []string
	// File is where the commands expect a payload that is too large to include.
	File string
}

// signingScript sets what the signed command's headers need. %s is a command that prints the body.
const signingScript = `secret=${WEBHOOK_SECRET:?set it to the signing secret}
now=$(date +%%s)
key=$(case $secret in
  (whsec_*) printf %%s "${secret#whsec_}" | openssl base64 -d -A ;;
  (*) printf %%s "$secret" ;;
esac | od -An -v -tx1 | tr -d ' \n')
hex=$(%[1]s | openssl dgst -sha256 -hmac "$secret" | sed 's/.* //')
v1=$({ printf %%s "%[2]s.$now."; %[1]s; } |
  openssl dgst -sha256 -mac HMAC -macopt "hexkey:$key" -binary | openssl base64 -A)
`

// newCurlCommands takes a nil subscription if that has been deleted.
func newCurlCommands(d delivery.Detail, sub *subscriptions.Subscription, brand string) (c curlCommands) {
	prefix := "X-" + brand + "-"
	args := c.destination(sub)
	if !setsHeader(sub, "Content-Type") {
		args = append(args, "-H "+shellQuote("Content-Type: application/json"))
	}
	args = append(args,
		"-H "+shellQuote(prefix+"Event: "+eventname.Header(d.Event)),
		"-H "+shellQuote(prefix+"Delivery: "+d.ID),
		"-H "+shellQuote(fmt.Sprint(prefix, "Attempt: ", max(d.AttemptCount, 1))),
		"-H "+shellQuote("webhook-id: "+d.EventID))
	signed := append(slices.Clone(args),
		`-H "webhook-timestamp: $now"`,
		`-H "webhook-signature: v1,$v1"`,
		"-H "+shellQuote(prefix+"Signature: sha256=")+`"$hex"`)

	var setBody, printBody, plainData, signedData string
	if len(d.Payload) <= maxInline {
		plainData = shellQuote(d.Payload) // JSON never starts with the @ that would name a file
	}
	// Each escape costs the shell a process, so a payload with thousands of them is read from the file too.
	if plainData == "" || len(plainData) > 2*maxInline {
		c.File = d.ID + ".json"
		printBody, plainData, signedData = "cat "+c.File, "@"+c.File, "@"+c.File
	} else {
		setBody, printBody, signedData = "body="+plainData+"\n", `printf %s "$body"`, `"$body"`
	}
	command := func(args []string, data string) string {
		return strings.Join(args, " \\\n  ") + " \\\n  --data-binary " + data
	}
	c.Plain = command(args, plainData)
	// The brackets keep the variables out of the visitor's shell, and a missing secret from ending it.
	c.Signed = "(\n" + setBody + fmt.Sprintf(signingScript, printBody, d.EventID) + command(signed, signedData) + "\n)"
	return c
}

func setsHeader(sub *subscriptions.Subscription, header string) bool {
	return sub != nil && slices.ContainsFunc(slices.Collect(maps.Keys(sub.Headers)), func(name string) bool { return strings.EqualFold(name, header) })
}

var notInVariable = regexp.MustCompile(`[^A-Z0-9]`)

// destination starts the command with what the subscription says.
func (c *curlCommands) destination(sub *subscriptions.Subscription) []string {
	variable := func(name string) string {
		for slices.Contains(c.Variables, name) {
			name += "_"
		}
		c.Variables = append(c.Variables, name)
		return `"$` + name + `"`
	}
	if sub == nil {
		return []string{"curl -i " + variable("WEBHOOK_URL")}
	}
	address, command := sub.URL, "curl -i "
	var args []string
	if u, err := url.Parse(address); err == nil && u.User != nil {
		u.User = nil
		address = u.String()
		args = append(args, "-u "+variable("WEBHOOK_USER")+":"+variable("WEBHOOK_PASSWORD"))
	}
	if strings.ContainsAny(address, "[]{}") {
		command += "--globoff "
	}
	if strings.Contains(address, "/.") {
		command += "--path-as-is "
	}
	for _, name := range slices.Sorted(maps.Keys(sub.Headers)) {
		args = append(args, "-H "+shellQuote(name+": ")+variable("HEADER_"+notInVariable.ReplaceAllString(strings.ToUpper(name), "_")))
	}
	return slices.Insert(args, 0, command+shellQuote(strings.ReplaceAll(address, " ", "%20")))
}
