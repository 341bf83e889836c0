package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

// Paging holds the flags of a list.
type Paging struct {
	Limit  int    `default:"50" help:"How many to list."`
	All    bool   `help:"List them all."`
	Cursor string `help:"Go on from where an earlier list stopped."`
}

// view says how a kind of thing is listed.
type view[T any] struct {
	plural string
	header []string
	row    func(T) []string
}

const largestPage = 250

// list prints page after page, so that a list of any length takes little memory. A search goes on through
// short and empty pages, and says how far it has got.
func list[T any](s *session, p Paging, v view[T], items sdk.List[T]) error {
	if p.Limit < 1 {
		return usage("--limit is at least 1; --all has no limit")
	}
	out, status := newLister(s.printer, v), statusLine{shown: time.Now()}
	for cursor := p.Cursor; ; {
		size := min(p.Limit-out.count, largestPage)
		if p.All {
			size = largestPage
		}
		page, err := items.Page(s.ctx, cursor, size)
		if err != nil {
			if status.clear(); cursor != p.Cursor {
				out.breakOff(cursor)
			}
			return interruptedOr(s.ctx, err)
		}
		cursor = page.NextCursor
		if len(page.Data) > 0 || cursor == "" {
			status.clear()
		}
		if err := out.add(page.Data); err != nil {
			return err
		}
		if cursor == "" || !p.All && out.count >= p.Limit {
			if cursor != "" && !s.json {
				inform("There may be more: add --all, or go on with --cursor %s", cursor)
			}
			return out.finish(cursor)
		}
		if reached, known := timeOf(cursor); known && len(page.Data) < size {
			status.show(fmt.Sprintf("Searched back to %s, and found %d so far", cell(reached), out.count))
		}
	}
}

// lister writes a table, or the JSON of one page of the API, in parts.
type lister[T any] struct {
	printer
	view[T]
	write func(...[]string) error
	count int
}

func newLister[T any](p printer, v view[T]) *lister[T] {
	return &lister[T]{printer: p, view: v, write: p.table(v.header...).Write}
}

func (l *lister[T]) add(items []T) error {
	var rows [][]string
	for _, item := range items {
		if l.count++; !l.json {
			rows = append(rows, l.row(item))
			continue
		}
		before := ",\n"
		if l.count == 1 {
			before = "{\"data\":[\n"
		}
		text, err := l.encode(item)
		if err == nil {
			_, err = io.WriteString(l.out, before+string(text))
		}
		if err != nil {
			return err
		}
	}
	return l.write(rows...)
}

func (l *lister[T]) finish(cursor string) error {
	if !l.json {
		if l.count == 0 {
			inform("No %s.", l.plural)
		}
		return nil
	}
	before, next := "\n", []byte("null")
	if l.count == 0 {
		before = `{"data":[`
	}
	if cursor != "" {
		next, _ = oneLine(cursor) // cannot fail for a string
	}
	return l.line([]byte(before+`],"next_cursor":`+string(next)+"}"), nil)
}

// breakOff ends a list that could not be read beyond the cursor.
func (l *lister[T]) breakOff(cursor string) {
	if l.json {
		_ = l.finish(cursor) // the caller has an error to report already
	}
	stopped := "Stopped"
	if reached, known := timeOf(cursor); known {
		stopped += " at " + cell(reached)
	}
	inform("%s; go on with --cursor %s", stopped, cursor)
}

// interruptedOr replaces the error of a call that a signal ended, which would name a URL and a context.
func interruptedOr(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return errInterrupted
	}
	return err
}

// unlessStopped is for the commands whose usual end is a signal.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}
