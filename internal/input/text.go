// Package input reads what callers send: bodies in the encodings that their tools produce, JSON
// held strictly to a Go type, query parameters and times. Every error is a *fault.Error that names
// the cause and, where there is one, the field.
package input

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/fault"
)

var utf8Mark = []byte("\xef\xbb\xbf")

// notText lists how the bodies start that people send by mistake.
var notText = []struct{ start, name string }{
	{"\xff\xfe\x00\x00", "UTF-32"},
	{"\x00\x00\xfe\xff", "UTF-32"},
	{"\x00\x00\x00", "UTF-32"},
	{"{\x00\x00\x00", "UTF-32"},
	{"+/v8", "UTF-7"},
	{"\x1f\x8b", "compressed with gzip"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd"},
	{"PK\x03\x04", "a ZIP archive"},
}

// Text returns body as UTF-8 without a byte-order mark. UTF-8 is returned as a slice of body, and
// UTF-16, with or without a mark, is converted. Anything else is refused rather than guessed at.
func Text(body []byte) ([]byte, error) {
	for _, kind := range notText {
		if len(body) >= len(kind.start) && string(body[:len(kind.start)]) == kind.start {
			return nil, fault.New(fault.InvalidRequest, "the body is %s; send it as plain UTF-8", kind.name)
		}
	}
	if order := utf16Order(body); order != nil {
		var err error
		if body, err = fromUTF16(body, order); err != nil {
			return nil, err
		}
	} else if !utf8.Valid(body) {
		return nil, notUTF8(body)
	}
	// Tools that read a mark as text and then save it add a second one.
	for bytes.HasPrefix(body, utf8Mark) {
		body = body[len(utf8Mark):]
	}
	return body, nil
}

// IsUTF16 reports whether a body that starts with these two or more bytes is UTF-16.
func IsUTF16(start []byte) bool { return utf16Order(start) != nil }

// utf16Order needs no mark, because JSON starts with an ASCII character and holds no NUL.
func utf16Order(body []byte) binary.ByteOrder {
	switch {
	case len(body) < 2:
		return nil
	case body[0] == 0xff && body[1] == 0xfe, body[0] != 0 && body[1] == 0:
		return binary.LittleEndian
	case body[0] == 0xfe && body[1] == 0xff, body[0] == 0 && body[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 refuses what the usual decoders would silently replace with U+FFFD.
func fromUTF16(body []byte, order binary.ByteOrder) ([]byte, error) {
	if len(body)%2 != 0 {
		return nil, fault.New(fault.InvalidRequest, "the body looks like UTF-16 but has an odd number of bytes; "+
			"curl needs --data-binary to send it whole, or send UTF-8")
	}
	text := make([]byte, 0, len(body)/2)
	for i := 0; i < len(body); i += 2 {
		r := rune(order.Uint16(body[i:]))
		if utf16.IsSurrogate(r) {
			var low rune
			if i+2 < len(body) {
				low = rune(order.Uint16(body[i+2:]))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return nil, fault.New(fault.InvalidRequest,
					"the body looks like UTF-16 but has half a surrogate pair at byte %d; send UTF-8", i+1)
			}
			i += 2
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func notUTF8(body []byte) error {
	at := 0
	for {
		r, size := utf8.DecodeRune(body[at:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		at += size
	}
	line, column := position(body, at)
	return fault.New(fault.InvalidRequest, "the body is not UTF-8: byte 0x%02X at line %d, column %d suggests "+
		"a legacy encoding such as Windows-1252, Latin-1 or Shift JIS; save it as UTF-8", body[at], line, column)
}

// position returns where an editor shows the byte at offset, counting from 1.
func position(text []byte, offset int) (line, column int) {
	before := text[:offset]
	return bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
}
