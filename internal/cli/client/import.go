package client

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/internal/svix/transfer"
)

type importCommand struct {
	Connection
	Svix importSvix `cmd:"" help:"Copy applications, endpoints with their secrets, and event types from a Svix server."`
}

type importSvix struct {
	From      string `required:"" env:"SEALPOST_SVIX_URL" placeholder:"URL" help:"The Svix server to read. There is no default."`
	SvixToken string `env:"SEALPOST_SVIX_TOKEN" placeholder:"TOKEN" help:"Its token, which is sent nowhere else."`
	DryRun    bool   `help:"Read both servers and say what would change, but change nothing."`
	Parallel  int    `default:"4" help:"How many applications to copy at once, up to 32."`
}

func (c *importSvix) Run(conn connector, s operatorSession) error {
	switch {
	case c.SvixToken == "":
		return usage("--svix-token (SEALPOST_SVIX_TOKEN) is required")
	case c.Parallel < 1 || c.Parallel > transfer.MostAtOnce:
		return usage("--parallel must be from 1 to %d", transfer.MostAtOnce)
	case conn.Sandbox || typed(conn.command, "tenant"):
		return usage("an import copies every application into a live environment, so it takes neither --sandbox nor --tenant")
	}
	bar := importProgress{statusLine: statusLine{shown: time.Now()}}
	options := transfer.Options{Timeout: conn.Timeout, Retries: int(conn.Retries), OnWait: bar.wait}
	source, err := transfer.NewServer("the source", c.From, c.SvixToken, options)
	if err != nil {
		return usage("--from and --svix-token: %w", err)
	}
	target, err := transfer.NewServer("Sealpost", conn.URL, s.key, options)
	if err != nil {
		return usage("--url and the key: %w", err)
	}
	job := transfer.Job{Source: source, Target: target, DryRun: c.DryRun, AtOnce: c.Parallel, OnProgress: bar.advance}
	report, err := job.Run(s.ctx)
	bar.clear()

	var none transfer.Counts
	if begun := report.EventTypes != none || report.Applications != none; begun || err == nil {
		if err := s.importReport(report); err != nil {
			return err
		}
		if err != nil && !c.DryRun {
			inform("It is safe to run this again: nothing is copied twice.")
		}
	}
	if failed := report.EventTypes.Failed + report.Applications.Failed + report.Endpoints.Failed; err == nil && failed > 0 {
		return fmt.Errorf("%s could not be copied", plural(failed, "thing"))
	}
	return withImportCode(s.session, err)
}

func withImportCode(s *session, err error) error {
	failed, asked := errors.AsType[*transfer.Error](err)
	switch {
	case err != nil && s.ctx.Err() != nil:
		return errInterrupted
	case !asked:
		return err
	case failed.Status == http.StatusUnauthorized || failed.Status == http.StatusForbidden:
		return exitError{err, exitDenied}
	case failed.Status == 0 || failed.Status == http.StatusTooManyRequests || failed.Status >= http.StatusInternalServerError:
		return exitError{err, exitUnavailable}
	}
	return err
}

func (p printer) importReport(r transfer.Report) error {
	counts := func(kind string, c transfer.Counts) []string {
		return row(kind, c.Created, c.Updated, c.Unchanged, c.Failed)
	}
	header := row("COPIED", "CREATED", "UPDATED", "UNCHANGED", "FAILED")
	if r.DryRun {
		header = row("DRY RUN", "TO CREATE", "TO UPDATE", "UNCHANGED", "FAILED")
	}
	if err := p.show(r, header, counts("Event types", r.EventTypes), counts("Applications", r.Applications), counts("Endpoints", r.Endpoints)); err != nil {
		return err
	}
	var failed, partial strings.Builder
	for _, problem := range r.Problems {
		what, list := "application "+problem.Application, &partial
		if problem.EventType != "" {
			what = "event type " + problem.EventType
		} else if problem.Endpoint != "" {
			what += ", endpoint " + problem.Endpoint
		}
		if problem.Failed {
			list = &failed
		}
		list.WriteString(term.Line(what+": "+problem.Reason) + "\n")
	}
	return errors.Join(p.block("Not copied", failed.String()), p.block("To look at", partial.String()))
}

// importProgress is a bar that several goroutines may draw and interrupt.
type importProgress struct {
	mu sync.Mutex
	statusLine
}

func (p *importProgress) advance(kind string, done, total int) {
	const width = 30
	text := fmt.Sprintf("Listing %s: %d so far", kind, done)
	if total > 0 {
		text = fmt.Sprintf("[%-*s] %d of %d %s", width, strings.Repeat("#", width*done/total), done, total, kind)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.show(text)
}

func (p *importProgress) wait(cause error, wait time.Duration) {
	if wait < time.Second {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
	inform("Trying again in %s: %s", wait.Round(time.Second), cause)
}
