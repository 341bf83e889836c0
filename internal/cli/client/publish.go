package client

import (
	"os"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/eventfile"
	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/sdk"
)

type publishCommand struct {
	Connection

	Event          string  `group:"One event" placeholder:"NAME" help:"Its name, such as invoice.paid."`
	Data           *string `group:"One event" placeholder:"JSON|@FILE|-" help:"Its data. Receivers get these exact bytes."`
	Account        string  `group:"One event" help:"The account that it belongs to."`
	IdempotencyKey string  `group:"One event" placeholder:"KEY" help:"Publishing again with this key sends nothing."`

	File     string `group:"A file" short:"f" env:"SEALPOST_FILE" help:"JSON or JSON Lines of {event, data}; - or none for standard input."`
	Encoding string `group:"A file" placeholder:"NAME" help:"Its encoding, such as windows-1252, if that is not a form of Unicode."`
	RunName  string `group:"A file" name:"run" placeholder:"NAME" help:"Events count as published before only under the same name, so a new one sends them again."`
	DryRun   bool   `group:"A file" help:"Read the file and count its events, but send none."`
}

func (c *publishCommand) Help() string {
	return "A file is published in order, up to its first bad line. Running it again, even edited, sends only the events " +
		"that were not published yet.\n\nExamples:\n\n" +
		"\tsealpost publish --event invoice.paid --data '{\"id\":1}'\n\tsealpost publish --file events.jsonl"
}

func (c *publishCommand) Run(connect connector, command *kong.Context) error {
	single := c.Event != "" || c.Data != nil || c.Account != "" || c.IdempotencyKey != ""
	switch {
	case single && (typed(command, "file") || c.Encoding != "" || c.RunName != "" || c.DryRun):
		return usage("--event, --data, --account and --idempotency-key describe one event, and do not go with the flags of a file")
	case single && (c.Event == "" || c.Data == nil):
		return usage(`one event needs both --event and --data, as in --event invoice.paid --data '{"id":1}'`)
	case single:
		return c.publishOne(connect)
	case c.File == "" && (term.IsTerminal(os.Stdin) || typed(command, "file")):
		return usage("give --event and --data, or --file, or pipe events in")
	}
	return c.publishFile(connect)
}

func (c *publishCommand) publishOne(connect connector) error {
	s, err := connect.session()
	if err != nil {
		return err
	}
	data, err := readJSON(s.ctx, "data", *c.Data)
	if err != nil {
		return err
	}
	receipt, err := s.api.Publish(s.ctx, sdk.NewEvent{Event: c.Event, Data: data, Account: c.Account, IdempotencyKey: c.IdempotencyKey})
	if err != nil {
		return err
	}
	if receipt.Repeated {
		note("It was published before under that key, and is not sent again.")
	}
	return s.show(receipt, row(receipt.ID))
}

func (c *publishCommand) publishFile(connect connector) error {
	legacy, err := eventfile.Encoding(c.Encoding)
	if err != nil {
		return usage("--encoding: %w", err)
	}
	u := &upload{session: connect.offline(), name: c.File, keys: eventfile.NewKeys(c.RunName), batchSize: largestBatch}
	defer u.keys.Close()
	if !c.DryRun {
		if u.session, err = connect.session(); err != nil {
			return err
		}
	}
	if c.File == "" || c.File == "-" {
		c.File, u.name = "-", "standard input"
	}
	file, err := open(c.File)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := os.Stat(c.File); err == nil && c.File != "-" {
		u.progress.size = info.Size()
	}
	return u.run(eventfile.Read(u.progress.counting(file), legacy))
}
