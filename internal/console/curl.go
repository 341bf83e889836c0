package console

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/signing"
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
func newCurlCommands(d delivery.Detail, sub *subscriptions.Subscription, cfg Config) (c curlCommands) {
	args, signatures := c.headers(d, sub, cfg)
	signed := slices.Concat(args, signatures)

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

// headers returns the start of the command, and the arguments that sign it. They are the headers of
// a real request, with what depends on a secret left to the shell.
func (c *curlCommands) headers(d delivery.Detail, sub *subscriptions.Subscription, cfg Config) (args, signatures []string) {
	args = c.destination(sub)
	target := outgoing.Target{
		Brand: cfg.Brand, Product: cfg.Product, Version: cfg.Version, Secrets: []outgoing.Secret{{Secret: signing.GenerateSecret()}},
	}
	if sub != nil {
		target.Headers = sub.Headers // their values are masks
	}
	writer, _ := outgoing.NewWriter(target) // saving the subscription has checked its headers
	inShell := map[string][2]string{
		writer.BodySignatureHeader():     {"sha256=", "$hex"},
		outgoing.TimestampHeader:         {"", "$now"},
		outgoing.StandardSignatureHeader: {"v1,", "$v1"},
	}
	message := outgoing.Message{EventID: d.EventID, DeliveryID: d.ID, Event: d.Event, Number: max(d.AttemptCount, 1)}
	for name, value := range writer.Headers(message, nil, time.Now()) {
		switch signature, signs := inShell[name]; {
		case signs:
			signatures = append(signatures, "-H "+shellQuote(name+": "+signature[0])+`"`+signature[1]+`"`)
		case target.Headers[name] != "":
			args = append(args, "-H "+shellQuote(name+": ")+c.variable("HEADER_"+notInVariable.ReplaceAllString(strings.ToUpper(name), "_")))
		case name != "Accept": // curl sends the same
			args = append(args, "-H "+shellQuote(name+": "+value))
		}
	}
	return args, signatures
}

// variable adds one that the visitor must set, and returns the shell's word for it.
func (c *curlCommands) variable(name string) string {
	for slices.Contains(c.Variables, name) {
		name += "_"
	}
	c.Variables = append(c.Variables, name)
	return `"$` + name + `"`
}

var notInVariable = regexp.MustCompile(`[^A-Z0-9]`)

// destination starts the command with the subscription's URL and the credentials in it.
func (c *curlCommands) destination(sub *subscriptions.Subscription) []string {
	if sub == nil {
		return []string{"curl -i " + c.variable("WEBHOOK_URL")}
	}
	address, command := sub.URL, "curl -i "
	var args []string
	if u, err := url.Parse(address); err == nil && u.User != nil {
		u.User = nil
		address = u.String()
		args = append(args, "-u "+c.variable("WEBHOOK_USER")+":"+c.variable("WEBHOOK_PASSWORD"))
	}
	if strings.ContainsAny(address, "[]{}") {
		command += "--globoff "
	}
	if strings.Contains(address, "/.") {
		command += "--path-as-is "
	}
	return slices.Insert(args, 0, command+shellQuote(strings.ReplaceAll(address, " ", "%20")))
}
