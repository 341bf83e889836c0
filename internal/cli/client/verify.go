package client

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/cli/capture"
	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/internal/input"
)

type verifyCommand struct {
	Connection
	Request string   `arg:"" optional:"" help:"A file with the whole request: headers, an empty line, the body. - or none for standard input."`
	Secret  []string `required:"" sep:"none" aliases:"public-key" env:"SEALPOST_SECRET" placeholder:"SECRET|@FILE" help:"The signing secret or the public key, as the receiver has it. Repeat for several."`

	Body      string   `group:"A request in parts" placeholder:"FILE" help:"The body alone; - for standard input."`
	Headers   string   `group:"A request in parts" placeholder:"FILE" help:"The headers, as lines or as a JSON object."`
	Header    []string `group:"A request in parts" short:"H" sep:"none" placeholder:"'NAME: VALUE'" help:"One header. Repeat for more."`
	Signature string   `group:"A request in parts" placeholder:"VALUE" help:"Any signature: the one received, or the one that your code computed."`

	Tolerance span   `default:"5m" help:"How far webhook-timestamp may be from now; 0 for any distance."`
	At        moment `placeholder:"TIME" help:"When the request arrived; now if not given."`
	Compare   bool   `help:"Also compare the body with the one in the delivery log. Only this needs an API key."`
}

func (c *verifyCommand) Help() string {
	return "It tries the usual mistakes with the secret and the body until one explains the signature. " +
		"Exits with 0 if the request verifies as it is, and else with 1.\n\nExamples:\n\n" +
		"\tsealpost verify request.txt --secret whsec_…\n\tsealpost verify --body body.json --signature sha256=… --secret whsec_…"
}

func (c *verifyCommand) Run(connect connector) error {
	s := connect.offline()
	check := capture.Check{Tolerance: c.Tolerance.duration(), Now: cmp.Or(time.Time(c.At), time.Now())}
	var err error
	if check.Secrets, err = c.secrets(s); err != nil {
		return err
	}
	if check.Request, err = c.request(s); err != nil {
		return err
	}
	if c.Compare {
		if check.Sent, err = sentBody(connect, check.Request); err != nil {
			return fmt.Errorf("--compare: %w", err)
		}
	}
	report := check.Run()
	var rows [][]string
	for _, f := range report.Findings {
		rows = append(rows, row(map[bool]string{true: "ok", false: "FAIL"}[f.OK], f.Subject, f.Message))
	}
	if err := s.show(report, rows...); err != nil || report.Valid {
		return err
	}
	return errors.New("the request does not verify")
}

func (c *verifyCommand) secrets(s *session) ([]string, error) {
	var secrets []string
	for _, secret := range c.Secret {
		if path, named := strings.CutPrefix(secret, "@"); named {
			content, err := readFile(s.ctx, path)
			if _, missing := errors.AsType[*os.PathError](err); missing {
				return nil, usage("--secret names a file after its @ that cannot be read") // it may be a secret after all
			} else if err == nil {
				content, err = input.Text(content)
			}
			if err != nil {
				return nil, usage("--secret: %w", err)
			}
			secret = string(content)
		}
		if strings.TrimSpace(secret) == "" {
			return nil, usage("--secret is empty")
		}
		secrets = append(secrets, secret)
	}
	return secrets, nil
}

func (c *verifyCommand) request(s *session) (r capture.Request, err error) {
	path := cmp.Or(c.Request, c.Body, "-")
	switch {
	case c.Request != "" && c.Body != "":
		return r, usage("give a file with the whole request or --body, not both")
	case c.Request == "" && c.Body == "" && term.IsTerminal(os.Stdin):
		return r, usage("give a file with the captured request, or --body with its headers")
	}
	content, err := readFile(s.ctx, path)
	if err != nil {
		return r, err
	}
	r = capture.Request{Header: http.Header{}, Body: content}
	if c.Body == "" {
		// With headers from elsewhere, what is not a whole request is its body.
		if whole, err := capture.Parse(content); err == nil {
			r = whole
		} else if c.Headers == "" && c.Header == nil && c.Signature == "" {
			return r, usage("%s: %w", path, err)
		}
	}
	if c.Headers != "" {
		if content, err = readFile(s.ctx, c.Headers); err != nil {
			return r, err
		}
		if err := r.SetHeaders(content); err != nil {
			return r, usage("--headers: %w", err)
		}
	}
	if c.Header != nil {
		if err := r.SetHeaders([]byte(strings.Join(c.Header, "\n"))); err != nil {
			return r, usage("--header: %w", err)
		}
	}
	if c.Signature != "" {
		r.SetSignature(c.Signature)
	}
	return r, nil
}
