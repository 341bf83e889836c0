// Package eventfile reads files of events of any size: JSON Lines, a list, one object, the body of
// a batch or pages of the API's lists, in any Unicode form or a named legacy encoding, gzipped or not.
package eventfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/orderingkey"
	"github.com/sealpost/sealpost/internal/tag"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/sdk"
)

// Entry is an event, and the line on which it starts.
type Entry struct {
	sdk.NewEvent
	Line int
	// Number counts the file's events from 1.
	Number int
	// createdAt is the file's own time for the event. It is not sent, but it tells equal events apart.
	createdAt string
}

// Blame returns err under the entry's place in the file.
func (e Entry) Blame(err error) error {
	if e.Number == e.Line {
		return fmt.Errorf("line %d: %w", e.Line, err)
	}
	return fmt.Errorf("line %d (event %d): %w", e.Line, e.Number, err)
}

// Identified reports whether the file itself says which event this is, by an idempotency key or by
// an id of the publisher's own.
func (e Entry) Identified() bool {
	_, ours := ids.ParseEvent(e.ID)
	return strings.TrimSpace(e.IdempotencyKey) != "" || e.ID != "" && !ours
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
				err = entry.parse(found, converted)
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

func (e *Entry) parse(found object, converted bool) error {
	if converted && bytes.ContainsRune(found.text, utf8.RuneError) {
		return errors.New("holds bytes that are no character in the encoding given")
	}
	if !utf8.Valid(found.text) {
		return errors.New("is not valid Unicode; save the file as UTF-8, or name its encoding, as in --encoding windows-1252")
	}
	var fields struct {
		Event          string          `json:"event"`
		Data           json.RawMessage `json:"data"`
		Account        *string         `json:"account"`
		IdempotencyKey string          `json:"idempotency_key"`
		OrderingKey    *string         `json:"ordering_key"`
		Tags           []string        `json:"tags"`
		ID             json.RawMessage `json:"id"`
		EventID        json.RawMessage `json:"event_id"`
		CreatedAt      json.RawMessage `json:"created_at"`
	}
	if err := input.JSON(found.text, &fields, input.Options{LinesBefore: found.line - 1, ColumnsBefore: found.column - 1}); err != nil {
		return err
	}
	if fields.EventID != nil { // as an envelope calls it
		if fields.ID != nil {
			return fault.Invalid("event_id", "is another name for id; give only one")
		}
		fields.ID = fields.EventID
	}
	e.NewEvent = sdk.NewEvent{Event: fields.Event, Data: fields.Data, IdempotencyKey: fields.IdempotencyKey, ID: input.ID(fields.ID), Tags: fields.Tags}
	e.createdAt = input.ID(fields.CreatedAt)
	if err := eventname.Check("event", e.Event); err != nil {
		return err
	}
	if e.Data == nil {
		return fault.Invalid("data", "is required; it can be any JSON value")
	}
	if fields.OrderingKey != nil {
		e.OrderingKey = *fields.OrderingKey
		if err := orderingkey.Check(e.OrderingKey); err != nil {
			return err
		}
	}
	// The tags are sent as they are written, because the key that comes from an id depends on that.
	if _, err := tag.Clean("tags", e.Tags, tag.MaxPerEvent); err != nil {
		return err
	}
	if fields.Account == nil {
		return nil
	}
	e.Account = *fields.Account
	return tenancy.CheckAccount("account", e.Account)
}
