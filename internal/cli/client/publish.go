package client

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/eventfile"
	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/sdk"
)

type publishCommand struct {
	Connection
	Files []string `arg:"" optional:"" name:"file" sep:"none" help:"Files of events, published one after the other. The same as --file."`

	Event          string  `group:"One event" placeholder:"NAME" help:"Its name, such as invoice.paid."`
	Data           *string `group:"One event" placeholder:"JSON|@FILE|-" help:"Its data. Receivers get these exact bytes."`
	Account        string  `group:"One event" help:"The account that it belongs to."`
	Tags           words   `group:"One event" aliases:"tag" placeholder:"TAG,..." help:"Up to 10 texts to find it by, such as order_1234."`
	OrderingKey    string  `group:"One event" placeholder:"KEY" help:"A subscription that is ordered by key gets the events of one key one at a time."`
	IdempotencyKey string  `group:"One event" placeholder:"KEY" help:"Publishing again with this key sends nothing."`
	ID             string  `group:"One event" help:"Your own id for it. Publishing again with this id and the same content sends nothing."`

	File     string `group:"A file" short:"f" env:"SEALPOST_FILE" help:"JSON or JSON Lines of {event, data}; - or none for standard input."`
	Encoding string `group:"A file" placeholder:"NAME" help:"Its encoding, such as windows-1252, if that is not a form of Unicode."`
	RunName  string `group:"A file" name:"run" placeholder:"NAME" help:"Skip only the events that were published under this name. A new name sends a file again, and an earlier one resumes a pipe."`
	DryRun   bool   `group:"A file" help:"Read the file and count its events, but send none."`
}

func (c *publishCommand) Help() string {
	return "A file is published in order, up to its first bad line. Running it again, even edited, sends only the events " +
		"that were not published yet. Piped events are sent every time, unless --run names an earlier run.\n\nExamples:\n\n" +
		"\tsealpost publish --event invoice.paid --data '{\"id\":1}'\n\tsealpost publish events.jsonl\n" +
		"\tsealpost events feed --json | sealpost publish --tenant staging"
}

const oneEventAdvice = `one event needs both --event and --data, as in --event invoice.paid --data '{"id":1}'`

func (c *publishCommand) Run(connect connector, command *kong.Context) error {
	single := c.Event != "" || c.Data != nil || c.Account != "" || c.Tags != nil || c.OrderingKey != "" || c.IdempotencyKey != "" || c.ID != ""
	switch twice := typedTwice(command, "file", "event", "data"); {
	case twice != "":
		return usage("--%s is given twice; publish takes one event at a time, and several files as arguments", twice)
	case c.Files != nil && typed(command, "file"):
		return usage("name the files as arguments or one with --file, not both")
	case c.Files != nil && single:
		return usage("an argument names a file of events; %s", oneEventAdvice)
	case single && (typed(command, "file") || c.Encoding != "" || c.RunName != "" || c.DryRun):
		return usage("--event, --data, --account, --tags, --ordering-key, --id and --idempotency-key describe one event, and do not go with the flags of a file")
	case single && (c.Event == "" || c.Data == nil):
		return usage("%s", oneEventAdvice)
	case c.Tags != nil && len(c.Tags) == 0:
		return usage("--tags names no tag")
	case single:
		return c.publishOne(connect)
	case c.Files != nil:
		return c.publishFiles(connect)
	case c.File == "" && (term.IsTerminal(os.Stdin) || typed(command, "file")):
		return usage("give --event and --data, or a file, or pipe events in")
	}
	return c.publishFile(connect, cmp.Or(c.File, "-"))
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
	event := sdk.NewEvent{
		Event: c.Event, Data: data, Account: c.Account, Tags: c.Tags, OrderingKey: c.OrderingKey,
		IdempotencyKey: c.IdempotencyKey, ID: strings.TrimSpace(c.ID),
	}
	receipt, err := s.api.Publish(s.ctx, event)
	if err != nil {
		return err
	}
	// An event that nothing identifies can only repeat this call's own earlier try.
	if receipt.Repeated = receipt.Repeated && (eventfile.Entry{NewEvent: event}).Identified(); receipt.Repeated {
		inform("It was published before under that key or id, and is not sent again.")
	}
	return s.show(receipt, row(receipt.ID))
}

// publishFiles looks for every file before it sends any, so that a mistyped name leaves nothing half done.
func (c *publishCommand) publishFiles(connect connector) error {
	for _, path := range c.Files {
		if _, err := os.Stat(path); err != nil && path != "-" {
			return fmt.Errorf("%q is not a file of events (%w); %s", term.Clip(path, 200), errors.Unwrap(err), oneEventAdvice)
		}
	}
	for _, path := range c.Files {
		if err := c.publishFile(connect, path); err != nil {
			return err
		}
	}
	return nil
}

func (c *publishCommand) publishFile(connect connector, path string) error {
	legacy, err := eventfile.Encoding(c.Encoding)
	if err != nil {
		return usage("--encoding: %w", err)
	}
	u := &upload{session: connect.offline(), name: path, batchSize: largestBatch, tally: tally{Run: c.RunName}}
	if !c.DryRun {
		if u.session, err = connect.session(); err != nil {
			return err
		}
	}
	if path == "-" {
		u.name = "standard input"
	}
	if len(c.Files) > 1 {
		u.File = u.name
	}
	file, err := open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && !namesStdin(path) {
		u.progress.size = info.Size()
	} else if u.Run == "" && !c.DryRun {
		// What a pipe gives is new each time, also if it reads the same as yesterday's.
		u.Run, u.fresh = strings.ToLower(rand.Text()[:16]), true
	}
	u.keys = eventfile.NewKeys(u.Run)
	defer u.keys.Close()
	return u.run(eventfile.Read(u.progress.counting(file), legacy))
}

func namesStdin(path string) bool { return path == "-" || path == "/dev/stdin" || path == "/dev/fd/0" }

// typedTwice returns the first of the flags that is on the command line more than once, or "".
// The parser would keep its last value and drop the others.
func typedTwice(command *kong.Context, flags ...string) string {
	times := map[string]int{}
	for _, p := range command.Path {
		if p.Flag != nil {
			times[p.Flag.Name]++
		}
	}
	for _, flag := range flags {
		if times[flag] > 1 {
			return flag
		}
	}
	return ""
}
