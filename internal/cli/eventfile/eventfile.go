// Package eventfile reads files of events of any size: JSON Lines, a list, one object, or the body
// of a batch, in any Unicode form or a named legacy encoding, gzipped or not.
package eventfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"unicode/utf8"

	"golang.org/x/text/encoding"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/sdk"
)

// Entry is an event, and the line on which it starts.
type Entry struct {
	sdk.NewEvent
	Line int
	// Number counts the file's events from 1.
	Number int
}

// Blame returns err under the entry's place in the file.
func (e Entry) Blame(err error) error {
	if e.Number == e.Line {
		return fmt.Errorf("line %d: %w", e.Line, err)
	}
	return fmt.Errorf("line %d (event %d): %w", e.Line, e.Number, err)
}

// Read yields a file's events with their data untouched. An error names its line and is the last
// thing yielded. Legacy is nil, or what [Encoding] returned.
func Read(file io.Reader, legacy encoding.Encoding) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		text, converted, err := decode(file, legacy)
		if err != nil {
			yield(Entry{}, err)
			return
		}
		objects := splitter{text: bufio.NewReaderSize(text, 64<<10), line: 1, column: 1}
		for number := 1; ; number++ {
			found, err := objects.next()
			if errors.Is(err, io.EOF) {
				if number == 1 && !objects.opened {
					yield(Entry{}, errors.New("is empty"))
				}
				return
			}
			entry := Entry{Line: found.line, Number: number}
			if err == nil {
				entry.NewEvent, err = parse(found, converted)
			}
			if err != nil {
				yield(Entry{}, entry.Blame(err))
				return
			}
			if !yield(entry, nil) {
				return
			}
		}
	}
}

func parse(found object, converted bool) (sdk.NewEvent, error) {
	if converted && bytes.ContainsRune(found.text, utf8.RuneError) {
		return sdk.NewEvent{}, errors.New("holds bytes that are no character in the encoding given")
	}
	if !utf8.Valid(found.text) {
		return sdk.NewEvent{}, errors.New("is not valid Unicode; save the file as UTF-8, or name its encoding, as in --encoding windows-1252")
	}
	var fields struct {
		Event          string          `json:"event"`
		Data           json.RawMessage `json:"data"`
		Account        *string         `json:"account"`
		IdempotencyKey string          `json:"idempotency_key"`
	}
	opts := input.Options{Ignore: []string{"id", "created_at"}, LinesBefore: found.line - 1, ColumnsBefore: found.column - 1}
	if err := input.JSON(found.text, &fields, opts); err != nil {
		return sdk.NewEvent{}, err
	}
	event := sdk.NewEvent{Event: fields.Event, Data: fields.Data, IdempotencyKey: fields.IdempotencyKey}
	if err := eventname.Check("event", event.Event); err != nil {
		return event, err
	}
	if event.Data == nil {
		return event, fault.Invalid("data", "is required; it can be any JSON value")
	}
	if fields.Account == nil {
		return event, nil
	}
	event.Account = *fields.Account
	return event, tenancy.CheckAccount("account", event.Account)
}
