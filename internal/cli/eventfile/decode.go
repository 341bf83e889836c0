package eventfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
)

// undecodable stands in for what is not a character in the file's encoding. It is never valid
// UTF-8, so the event that holds it is refused under its line number.
const undecodable = 0xff

// Encoding returns the encoding of that name for a file without a byte-order mark, or nil for the
// Unicode forms, which need no naming.
func Encoding(name string) (encoding.Encoding, error) {
	if name = strings.ToLower(strings.TrimSpace(name)); name == "" || strings.HasPrefix(name, "utf") && !strings.HasSuffix(name, "7") {
		return nil, nil
	}
	for _, spelling := range []string{name, strings.ReplaceAll(name, "-", ""), strings.Replace(name, "cp932", "shift_jis", 1)} {
		if found, err := htmlindex.Get(spelling); err == nil && found != encoding.Replacement {
			return found, nil
		}
	}
	return nil, fmt.Errorf("%q is not an encoding such as windows-1252, iso-8859-2, shift_jis or gbk", name)
}

// decode returns the file as UTF-8, and whether it used the legacy encoding.
func decode(file io.Reader, legacy encoding.Encoding) (_ io.Reader, converted bool, _ error) {
	source, err := Unzip(file)
	if err != nil {
		return nil, false, err
	}
	start, _ := source.Peek(4) // an error comes again on reading
	// JSON starts with an ASCII character and holds no NUL, so a wide form shows without a mark.
	switch s := string(start) + "    "; {
	case s[:4] == "PK\x03\x04", s[:4] == "\x28\xb5\x2f\xfd":
		return nil, false, errors.New("this is a ZIP or zstd archive; unpack it first")
	case s[:4] == "+/v8":
		return nil, false, errors.New("this is UTF-7; save it as UTF-8")
	case s[2:4] == "\x00\x00":
		return &wideReader{source: source, order: binary.LittleEndian, size: 4}, false, nil
	case s[:2] == "\x00\x00":
		return &wideReader{source: source, order: binary.BigEndian, size: 4}, false, nil
	case s[:2] == "\xff\xfe", s[1] == 0:
		return &wideReader{source: source, order: binary.LittleEndian, size: 2}, false, nil
	case s[:2] == "\xfe\xff", s[0] == 0:
		return &wideReader{source: source, order: binary.BigEndian, size: 2}, false, nil
	case legacy != nil && s[:3] != byteOrderMark:
		return legacy.NewDecoder().Reader(source), true, nil
	}
	return source, false, nil
}

// wideReader converts UTF-16 and UTF-32. The decoders of x/text would turn a broken character into
// U+FFFD, and the event would be published changed.
type wideReader struct {
	source *bufio.Reader
	order  binary.ByteOrder
	size   int
	text   bytes.Buffer
}

func (w *wideReader) Read(p []byte) (int, error) {
	for w.text.Len() == 0 || w.text.Len() < len(p) && w.source.Buffered() >= 2*w.size {
		r, err := w.unit()
		if err == nil && w.size == 2 && utf16.IsSurrogate(r) {
			low, _ := w.unit() // without it the pair is broken
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				r = -1
			}
		}
		switch {
		case err != nil:
			return 0, err
		case utf8.ValidRune(r):
			w.text.WriteRune(r)
		default:
			w.text.WriteByte(undecodable)
		}
	}
	return w.text.Read(p)
}

// unit returns the next code unit, or -1 for a part of one at the end.
func (w *wideReader) unit() (rune, error) {
	unit, err := w.source.Peek(w.size)
	_, _ = w.source.Discard(len(unit)) // cannot fail for what is buffered
	switch {
	case len(unit) > 0 && errors.Is(err, io.EOF):
		return -1, nil
	case err != nil:
		return -1, err
	case w.size == 2:
		return rune(w.order.Uint16(unit)), nil
	}
	return rune(w.order.Uint32(unit)), nil
}
