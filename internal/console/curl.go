package console

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/ids"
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
	// Notes explain variables, and say where the commands differ from the real request.
	Notes []string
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

// shellSchemes has the value of each further signature that a shell can make, and any line that
// signingScript needs for it.
var shellSchemes = map[string]struct{ value, script string }{
	outgoing.GitHub: {value: "sha256=$hex"},
	outgoing.Svix:   {value: "v1,$v1"},
	outgoing.Stripe: {"t=$now,v1=$stripe",
		`stripe=$({ printf %%s "$now."; %[1]s; } | openssl dgst -sha256 -hmac "$secret" | sed 's/.* //')` + "\n"},
	outgoing.Shopify: {"$shopify", `shopify=$(%[1]s | openssl dgst -sha256 -hmac "$secret" -binary | openssl base64 -A)` + "\n"},
}

// newCurlCommands takes a subscription without an ID if that has been deleted.
func newCurlCommands(ctx context.Context, d delivery.Detail, last loggedRequest, sub subscriptions.Subscription, cfg Config) (c curlCommands) {
	batch := last.Batch > 0 || last.headers == nil && sub.Batch != nil
	id, _ := ids.ParseEvent(d.EventID)
	part := outgoing.Part{Event: outgoing.Event{ID: id, Name: d.Event, Format: outgoing.Raw}, Number: max(d.AttemptCount, 1), Data: []byte(d.Payload)}
	request, _ := (&outgoing.Composer{Batch: batch}).Compose(ctx, 0, []outgoing.Part{part}) // only a transform can fail
	request.Message.DeliveryID = d.ID

	args := slices.Concat(c.destination(sub, last), c.authentication(sub))
	headers, signatures, script := c.headers(request.Message, last, sub, cfg)
	args = append(args, headers...)

	var setBody, printBody, pipe, plainData, signedData string
	if len(request.Body) <= maxInline {
		plainData = shellQuote(string(request.Body)) // JSON never starts with the @ that would name a file
	}
	// Each escape costs the shell a process, so a payload with thousands of them is read from the file too.
	if plainData == "" || len(plainData) > 2*maxInline {
		c.File = d.ID + ".json"
		if printBody, plainData = "cat "+c.File, "@"+c.File; batch {
			printBody, plainData = "{ printf '['; "+printBody+"; printf ']'; }", "@-"
			pipe = printBody + " |\n"
		}
		signedData = plainData
	} else {
		setBody, printBody, signedData = "body="+plainData+"\n", `printf %s "$body"`, `"$body"`
	}
	command := func(args []string, data string) string {
		return pipe + strings.Join(args, " \\\n  ") + " \\\n  --data-binary " + data
	}
	c.Plain = command(args, plainData)
	// The brackets keep the variables out of the visitor's shell, and a missing secret from ending it.
	c.Signed = "(\n" + setBody + fmt.Sprintf(script, printBody, request.Message.EventID) + command(slices.Concat(args, signatures), signedData) + "\n)"

	c.note(last.Batch > 1, "The commands send this event as a batch of one, which has a webhook-id of its own. The real request also held "+
		plural(last.Batch-1, "other event")+".")
	c.note(sub.Transform != nil && !last.Composed, "The commands do not run the transform: they send the payload as the script gets it.")
	c.note(sub.Transform != nil && last.Composed && last.headers == nil,
		"No request was recorded, so the commands lack any method, path or header that the transform sets.")
	c.note(sub.PublicKey != nil, "The signed command lacks the Ed25519 signature, because its private key never leaves the server.")
	return c
}

func (c *curlCommands) note(applies bool, text string) {
	if applies {
		c.Notes = append(c.Notes, text)
	}
}

// headers returns the arguments for the headers of a real request, with what depends on a secret left to the
// shell. Those that sign it come apart, with the script that they need.
func (c *curlCommands) headers(m outgoing.Message, last loggedRequest, sub subscriptions.Subscription, cfg Config) (args, signatures []string, script string) {
	target := outgoing.Target{
		Brand: cfg.Brand, Product: cfg.Product, Version: cfg.Version, Secrets: []outgoing.Secret{{Secret: signing.GenerateSecret()}},
		Headers: sub.Headers, ContentType: outgoing.ContentType(sub.Format, m.Batch > 0), // the headers' values are masks
	}
	script = signingScript
	inShell := map[string]string{outgoing.TimestampHeader: "$now", outgoing.StandardSignatureHeader: "v1,$v1"}
	for _, s := range sub.Signatures {
		made, possible := shellSchemes[s.Scheme]
		if !possible {
			continue
		}
		target.Signatures = append(target.Signatures, outgoing.Signature(s))
		if inShell[outgoing.Signature(s).Headers()[0]] = made.value; s.Scheme == outgoing.Svix {
			inShell["svix-id"], inShell["svix-timestamp"] = m.EventID, "$now"
		}
		if !strings.Contains(script, made.script) {
			script += made.script
		}
	}
	writer, _ := outgoing.NewWriter(target) // saving the subscription has checked its headers
	inShell[writer.BodySignatureHeader()] = "sha256=$hex"

	// The log has what a transform set. Without one, a masked header there is one that has since been removed.
	m.Edits = &outgoing.Edits{}
	for _, name := range slices.Sorted(maps.Keys(last.headers)) {
		value := last.headers[name]
		if strings.HasSuffix(value, subscriptions.Mask) { // as in "Bearer ********"
			value = subscriptions.Mask
		}
		if !cfg.Subscriptions.TakesHeader(sub, name) && (value != subscriptions.Mask || sub.Transform != nil) {
			m.Edits.Headers = append(m.Edits.Headers, [2]string{name, value})
		}
	}
	for name, value := range writer.Headers(m, nil, time.Now()) {
		switch signature, signs := inShell[name]; {
		case signs:
			signatures = append(signatures, "-H "+shellQuote(name+": ")+`"`+signature+`"`)
		case value == subscriptions.Mask:
			args = append(args, "-H "+shellQuote(name+": ")+c.variable("HEADER_"+notInVariable.ReplaceAllString(strings.ToUpper(name), "_")))
		case name != "Accept" || value != "*/*": // curl sends that too
			args = append(args, "-H "+shellQuote(name+": "+value))
		}
	}
	return args, signatures, script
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
