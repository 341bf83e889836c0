package capture

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/verify"
)

// guess is a value that may have been signed, with what must then have happened to it.
type guess struct {
	value  []byte
	causes []Cause
}

// repair undoes one thing that happens to a body. It returns nil if it cannot apply.
type repair struct {
	cause Cause
	undo  func([]byte) []byte
}

func replacing(old, with string) func([]byte) []byte {
	return func(body []byte) []byte { return bytes.ReplaceAll(body, []byte(old), []byte(with)) }
}

// stages holds the repairs in the order in which they are combined, at most one of each stage.
var stages = [][]repair{
	{{BOMAdded, func(body []byte) []byte { return bytes.TrimLeft(body, "\ufeff") }}, {SavedAsUTF16, fromUTF16}},
	{{Reencoded, fromLegacy}, {Reencoded, toLegacy(charmap.Windows1252)}, {Reencoded, toLegacy(charmap.ISO8859_1)}},
	{{NewlineAdded, func(body []byte) []byte { return bytes.TrimRight(body, "\r\n") }}, {SpaceAdded, bytes.TrimSpace}},
	{{Quoted, unquoted}, {Base64Encoded, fromBase64}},
	{
		{CRLFAdded, replacing("\r\n", "\n")}, {CRLFRemoved, replacing("\n", "\r\n")},
		{Reserialised, compact}, {Reserialised, spaced}, {Reserialised, indented("  ")}, {Reserialised, indented("    ")},
		{Reserialised, rewrapped(bytes.Clone)}, {Reserialised, rewrapped(compact)}, {Reserialised, rewrapped(spaced)},
		{Reserialised, rewrapped(indented("  "))},
	},
	{{Reserialised, unescaped}},
}

// bodies returns the body and then what it may have been, those that need fewer repairs first.
func bodies(body []byte) []guess {
	guesses := []guess{{value: body}}
	for _, stage := range stages {
		for _, from := range guesses {
			for _, r := range stage {
				value := r.undo(from.value)
				if value != nil && !holds(guesses, value) {
					guesses = append(guesses, guess{value, with(from.causes, r.cause)})
				}
			}
		}
	}
	return guesses
}

func holds(guesses []guess, value []byte) bool {
	for _, g := range guesses {
		if bytes.Equal(g.value, value) {
			return true
		}
	}
	return false
}

func fromUTF16(body []byte) []byte {
	if !input.IsUTF16(body) {
		return nil
	}
	text, _ := input.Text(body)
	return text
}

func fromLegacy(body []byte) []byte {
	if utf8.Valid(body) {
		return nil
	}
	text, _ := charmap.Windows1252.NewDecoder().Bytes(body)
	return text
}

// toLegacy undoes reading UTF-8 as if it were in the code page.
func toLegacy(page *charmap.Charmap) func([]byte) []byte {
	return func(body []byte) []byte {
		if text, err := page.NewEncoder().Bytes(body); err == nil && utf8.Valid(text) {
			return text
		}
		return nil
	}
}

func unquoted(body []byte) []byte {
	var text string
	if json.Unmarshal(body, &text) != nil {
		return nil
	}
	return []byte(text)
}

func fromBase64(body []byte) []byte {
	decoded, err := base64.StdEncoding.AppendDecode(nil, body)
	if err != nil {
		return nil
	}
	return decoded
}

func compact(body []byte) []byte {
	var out bytes.Buffer
	if json.Compact(&out, body) != nil {
		return nil
	}
	return out.Bytes()
}

func indented(indent string) func([]byte) []byte {
	return func(body []byte) []byte {
		var out bytes.Buffer
		if input.Value(body) != nil || json.Indent(&out, compact(body), "", indent) != nil { // the first bounds the depth
			return nil
		}
		return out.Bytes()
	}
}

// spaced writes JSON as Python's json.dumps and PostgreSQL's jsonb do.
func spaced(body []byte) (out []byte) {
	quoted, escaped := false, false
	for _, c := range compact(body) {
		out = append(out, c)
		switch {
		case quoted:
			quoted, escaped = escaped || c != '"', !escaped && c == '\\'
		case c == '"':
			quoted = true
		case c == ',' || c == ':':
			out = append(out, ' ')
		}
	}
	return out
}

var escape = regexp.MustCompile(`(?:\\u[0-9a-fA-F]{4})+|\\.`)

// unescaped undoes the escapes that Go, Python and PHP add to strings.
func unescaped(body []byte) []byte {
	return escape.ReplaceAllFunc(body, func(found []byte) []byte {
		if string(found) == `\/` {
			return found[1:]
		}
		var units []uint16
		for _, digits := range strings.Split(string(found), `\u`)[1:] {
			unit, _ := strconv.ParseUint(digits, 16, 16)
			if unit < ' ' || unit == '"' || unit == '\\' {
				return found
			}
			units = append(units, uint16(unit))
		}
		if units == nil {
			return found
		}
		return []byte(string(utf16.Decode(units)))
	})
}

// rewrapped puts the data of an envelope, or of each in a batch, in some layout, into an envelope as Sealpost writes it.
func rewrapped(layout func([]byte) []byte) func([]byte) []byte {
	return func(body []byte) []byte {
		envelopes, err := verify.ParseBatch[json.RawMessage](body)
		if err != nil {
			return nil
		}
		written := make([][]byte, len(envelopes))
		for i, e := range envelopes {
			written[i] = outgoing.Envelope(e.Event, e.EventID, e.CreatedAt, e.Account, layout(e.Data))
		}
		if bytes.TrimSpace(body)[0] == '{' {
			return written[0]
		}
		return slices.Concat([]byte("["), bytes.Join(written, []byte(",")), []byte("]"))
	}
}
