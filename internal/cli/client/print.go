package client

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/internal/rawjson"
	"github.com/sealpost/sealpost/sdk"
)

// printer writes results. Everything else goes to standard error, through inform.
type printer struct {
	out            io.Writer
	json, terminal bool
}

func inform(format string, args ...any) {
	fmt.Fprintln(os.Stderr, term.Line(fmt.Sprintf(format, args...)))
}

// encode returns a value on one line, but an event's data as it was published unless a terminal would get it.
func (p printer) encode(value any) ([]byte, error) {
	if event, ok := value.(sdk.Event); ok && !p.terminal {
		return event.MarshalJSON()
	}
	return oneLine(value)
}

func oneLine(value any) ([]byte, error) {
	text, err := rawjson.Marshal(value)
	return term.JSON(text), err
}

func (p printer) line(text []byte, err error) error {
	if err == nil {
		_, err = p.out.Write(append(text, '\n'))
	}
	return err
}

// show prints one thing: as JSON, or as the given names and values.
func (p printer) show(value any, rows ...[]string) error {
	if p.json {
		return p.line(p.encode(value))
	}
	return p.table().Write(rows...)
}

// block prints text of several lines under a title.
func (p printer) block(title, text string) error {
	if p.json || text == "" {
		return nil
	}
	_, err := io.WriteString(p.out, "\n"+title+"\n"+term.Block("  ", text))
	return err
}

// done reports a change that has no reply.
func (p printer) done(id, what string) error {
	return p.show(struct {
		ID     string `json:"id"`
		Result string `json:"result"`
	}{id, what}, row(id, what))
}

func (p printer) table(header ...string) *term.Table { return &term.Table{Out: p.out, Header: header} }

// follower returns a function that prints each item of an endless list, as a row or a line of JSON.
func follower[T any](p printer, v view[T]) func(T) error {
	table := p.table(v.header...)
	return func(item T) error {
		if p.json {
			return p.line(oneLine(item))
		}
		return table.Write(v.row(item))
	}
}

// row writes each value as a table shows it. Nil and the empty list are empty cells.
func row(values ...any) []string {
	cells := make([]string, len(values))
	for i, value := range values {
		cells[i] = cell(value)
	}
	return cells
}

func cell(value any) string {
	switch v := value.(type) {
	case *string:
		return pointed(v)
	case *int:
		return pointed(v)
	case *float64:
		return pointed(v)
	case *time.Time:
		return pointed(v)
	case time.Time:
		return v.UTC().Format(time.RFC3339)
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case []string:
		entries := make([]string, len(v))
		for i, entry := range v {
			entries[i] = strings.ReplaceAll(entry, ",", `\,`) // as a flag takes it
		}
		return strings.Join(entries, ", ")
	case map[string]string:
		var entries []string
		for _, name := range slices.Sorted(maps.Keys(v)) {
			entries = append(entries, name+"="+v[name])
		}
		return strings.Join(entries, ", ")
	}
	return fmt.Sprint(value)
}

func pointed[T any](value *T) string {
	if value == nil {
		return ""
	}
	return cell(*value)
}

func accounts(list []string) string {
	if list == nil {
		return "(all)"
	}
	return cell(list)
}

// short clips free text for a list. The show commands have all of it.
func short(value any) string { return term.Clip(cell(value), 60) }
