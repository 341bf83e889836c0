package client

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/sdk"
	"github.com/sealpost/sealpost/signing"
)

// Version is the program's, for the User-Agent. The root of the command line binds it.
type Version string

type listenCommand struct {
	Connection
	Receiver  string `arg:"" optional:"" help:"The same as --forward-to."`
	ForwardTo string `env:"SEALPOST_FORWARD_TO" placeholder:"URL" help:"The receiver, such as localhost:3000/hooks. Without one, events are only printed."`
	Following
	Secret         string   `env:"SEALPOST_SECRET" help:"Sign with this secret, not the one that is derived from the API key."`
	Brand          string   `env:"SEALPOST_BRAND" default:"Ariftly" help:"The middle of the X-Ariftly-Signature family of header names."`
	ProductName    string   `env:"SEALPOST_PRODUCT_NAME" placeholder:"NAME" help:"The start of the User-Agent, as on the server; Sealpost if not given."`
	Format         string   `enum:"envelope,raw,cloudevents,slack,discord,teams" default:"envelope" help:"The body, as for a subscription: ${enum}."`
	Header         []string `short:"H" sep:"none" placeholder:"'NAME: VALUE'" help:"Sent with each request. Repeat for more."`
	AttemptTimeout span     `default:"15s" help:"How long the receiver may take; 0 waits for as long as a debugger does."`
}

func (c *listenCommand) Help() string {
	return "Events go one at a time, in order, and need no subscription. While nothing listens at the address they wait; " +
		"any answer is final. The secret stays the same for one API key.\n\nExample:\n\n" +
		"\tsealpost listen --forward-to localhost:3000/hooks --events 'invoice.*'"
}

func (c *listenCommand) Run(s *session, version Version, command *kong.Context) error {
	switch flagged := typed(command, "forward-to"); {
	case c.Receiver != "" && flagged:
		return usage("name the receiver as an argument or with --forward-to, not both")
	case c.Receiver != "":
		c.ForwardTo = c.Receiver
	case c.ForwardTo == "" && !flagged:
		ready := func() {
			inform("Ready; Ctrl-C stops. Events are only printed: --forward-to localhost:3000/hooks posts them.")
		}
		return c.follow(s, ready, follower(s.printer, eventView))
	}
	f, err := c.forwarder(s.key, version)
	if err != nil {
		return err
	}
	if c.Format == outgoing.CloudEvents {
		caller, err := s.api.Me(s.ctx)
		if err != nil {
			return err
		}
		f.tenant = orZero(caller.Tenant)
	}
	emit := follower(s.printer, view[outcome]{row: outcome.row})
	ready := func() {
		target := *f.target
		target.User, target.RawQuery = nil, "" // either can hold a secret
		if s.json {
			_ = s.show(map[string]string{"forward_to": target.String(), "secret": f.secret.Text()}) // the next write fails too
		} else {
			_ = s.table().Write(row("Forwarding to", target.String()), row("Signing secret", f.secret.Text()))
		}
		inform("Ready; Ctrl-C stops.")
	}
	return c.follow(s, ready, func(event sdk.Event) error { return f.forward(s.ctx, event, emit) })
}

func (c *listenCommand) forwarder(apiKey string, version Version) (*forwarder, error) {
	target, err := receiverURL(c.ForwardTo)
	if err != nil {
		return nil, err
	}
	secret, err := signing.ParseSecret(cmp.Or(c.Secret, derivedSecret(apiKey)))
	if err != nil {
		return nil, usage("--secret: %w", err)
	}
	if !httpguts.ValidHeaderFieldName(c.Brand) {
		return nil, usage("--brand cannot be part of a header name")
	}
	extra, err := pairs("header", ":=", c.Header)
	if err != nil {
		return nil, err
	}
	writer, err := outgoing.NewWriter(outgoing.Target{
		Brand: c.Brand, Product: c.ProductName, Version: string(version),
		Secrets: []outgoing.Secret{{Secret: secret}}, User: target.User, Headers: extra, ContentType: outgoing.ContentType(c.Format, false),
	})
	if err != nil {
		return nil, usage("--header: %w: that is not a header's name, or its value has a control character", err)
	}
	return &forwarder{
		target: target, secret: secret, format: c.Format, writer: writer,
		client: &http.Client{
			Timeout: c.AttemptTimeout.duration(),
			// No proxy, and a new connection each time: a receiver under development restarts all the time.
			Transport:     &http.Transport{DisableKeepAlives: true, DisableCompression: true},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, nil
}

// derivedSecret lets a receiver keep its setting from run to run. The key cannot be had from it.
func derivedSecret(apiKey string) string {
	mac := hmac.New(sha256.New, []byte(apiKey))
	mac.Write([]byte("sealpost listen"))
	return "whsec_" + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

var barePort = regexp.MustCompile(`^:?(\d+(?:/.*)?)$`)

// receiverURL also takes an address without a scheme, and a port without a host.
func receiverURL(text string) (*url.URL, error) {
	text = barePort.ReplaceAllString(strings.TrimSpace(text), "localhost:$1")
	if host, _, _ := strings.Cut(text, "?"); !strings.Contains(host, "://") {
		text = "http://" + text
	}
	target, err := url.Parse(text)
	if err != nil || target.Hostname() == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, usage("--forward-to must look like http://localhost:3000/hooks")
	}
	return target, nil
}

// outcome is what became of one request.
type outcome struct {
	Time       time.Time `json:"time"`
	EventID    string    `json:"event_id"`
	Event      string    `json:"event"`
	Status     int       `json:"response_status,omitempty"`
	Body       string    `json:"response_body,omitempty"`
	Error      string    `json:"error,omitempty"`
	DurationMS int64     `json:"duration_ms"`
}

func (o outcome) row() []string {
	result := o.Error
	if o.Status != 0 {
		result = fmt.Sprintf("%d %s in %d ms", o.Status, http.StatusText(o.Status), o.DurationMS)
	}
	if body := strings.TrimSpace(o.Body); o.Status/100 != 2 && body != "" {
		result += ": " + body
	}
	return row(o.Time, o.EventID, o.Event, result)
}
