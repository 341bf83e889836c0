package eventlog

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// needles is text to look for in events. It is compared in the node, because PostgreSQL would fold letter
// case by the database's locale, and would not see "é" in the "\u00e9" that many publishers write.
type needles struct {
	// inData must be in the data, and each of anywhere in the data or in one of the labels.
	inData   []byte
	anywhere [][]byte
	// The rest is room to work in.
	raw, plain, labels []byte
}

func newNeedles(text, words string) *needles {
	if text == "" && words == "" {
		return nil
	}
	n := &needles{inData: appendFolded(nil, []byte(text))}
	for word := range strings.FieldsSeq(words) {
		n.anywhere = append(n.anywhere, appendFolded(nil, []byte(word)))
	}
	return n
}

// match reports whether an event has the needles. Its data counts both as it is written and as it reads.
func (n *needles) match(labels, data []byte) bool {
	n.raw, n.labels = appendFolded(n.raw[:0], data), appendFolded(n.labels[:0], labels)
	var plain []byte
	if bytes.IndexByte(data, '\\') >= 0 {
		n.plain = appendUnescaped(n.plain[:0], data)
		plain = appendFolded(nil, n.plain)
	}
	inData := func(needle []byte) bool { return bytes.Contains(n.raw, needle) || bytes.Contains(plain, needle) }
	return inData(n.inData) && !slices.ContainsFunc(n.anywhere, func(word []byte) bool {
		return !inData(word) && !bytes.Contains(n.labels, word)
	})
}

// appendFolded appends text in one letter case.
func appendFolded(dst, text []byte) []byte {
	dst = slices.Grow(dst, len(text))
	for i := 0; i < len(text); {
		c := text[i]
		if c >= utf8.RuneSelf {
			r, size := utf8.DecodeRune(text[i:])
			dst, i = utf8.AppendRune(dst, unicode.ToLower(unicode.ToUpper(r))), i+size
			continue
		}
		if c-'A' <= 'Z'-'A' {
			c += 'a' - 'A'
		}
		dst, i = append(dst, c), i+1
	}
	return dst
}

// appendUnescaped appends JSON with the escapes in its strings resolved.
func appendUnescaped(dst, text []byte) []byte {
	for {
		before, escape, found := bytes.Cut(text, []byte{'\\'})
		if dst = append(dst, before...); !found || len(escape) == 0 {
			return dst
		}
		r, ok := codeUnit(escape)
		if !ok {
			c := escape[0]
			if i := strings.IndexByte("bfnrt", c); i >= 0 {
				c = "\b\f\n\r\t"[i]
			}
			dst, text = append(dst, c), escape[1:]
			continue
		}
		if text = escape[len("u0000"):]; utf16.IsSurrogate(r) && len(text) > 0 && text[0] == '\\' {
			if low, ok := codeUnit(text[1:]); ok && utf16.DecodeRune(r, low) != utf8.RuneError {
				r, text = utf16.DecodeRune(r, low), text[len(`\u0000`):]
			}
		}
		dst = utf8.AppendRune(dst, r)
	}
}

// codeUnit reads the "u00e9" after a backslash.
func codeUnit(escape []byte) (rune, bool) {
	if len(escape) < len("u0000") || escape[0] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(escape[1:len("u0000")]), 16, 16)
	return rune(unit), err == nil
}
