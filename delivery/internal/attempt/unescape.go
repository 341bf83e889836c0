package attempt

import (
	"bytes"
	"html"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// longestEscape leaves room for HTML's longest name for an ASCII character, and for a surrogate pair.
const longestEscape = 24

// layer is a received text with some of its escapings undone.
type layer struct {
	text []byte
	// sources says which received bytes each byte of text came from. It is empty for the received text itself.
	sources []span
}

type span struct{ from, to int32 }

func (l *layer) source(i int) span {
	if len(l.sources) == 0 {
		return span{int32(i), int32(i + 1)}
	}
	return l.sources[i]
}

func (l *layer) reset() { l.text, l.sources = l.text[:0], l.sources[:0] }

func (l *layer) add(c byte, source span) {
	l.text, l.sources = append(l.text, c), append(l.sources, source)
}

func startsEscape(c byte) bool { return c == '%' || c == '\\' || c == '&' }

// mayHoldEscapes passes over the line break that ends many bodies.
func mayHoldEscapes(text []byte) bool {
	return slices.ContainsFunc(bytes.TrimSuffix(text, []byte("\n")), func(c byte) bool { return startsEscape(c) || c == '\n' })
}

// unescape makes l the layer under from, and reports whether the two differ.
func (l *layer) unescape(from *layer) (changed bool) {
	if !mayHoldEscapes(from.text) {
		return false
	}
	l.reset()
	var buffer [2 * utf8.UTFMax]byte
	for i := 0; i < len(from.text); {
		c := from.text[i]
		var plain []byte
		size := 0
		if startsEscape(c) {
			plain, size = readEscape(buffer[:0], from.text[i:min(len(from.text), i+longestEscape)])
		}
		if size == 0 && isDropped(from.text[i:]) {
			size = 1
			if c == '\\' && len(l.sources) > 0 {
				l.sources[len(l.sources)-1].to = from.source(i).to // it is hidden with the byte before
			}
		}
		if size == 0 {
			l.add(c, from.source(i))
			i++
			continue
		}
		for _, c := range plain {
			l.add(c, span{from.source(i).from, from.source(i + size - 1).to})
		}
		i, changed = i+size, true
	}
	return changed
}

// isDropped reports whether the next layer leaves out the first byte of text, which starts no escape.
// Some encoders break base64 into lines. A value's own backslash cannot be told from one that
// escapes, so it goes too, unless it may start an escape that was cut.
func isDropped(text []byte) bool {
	if text[0] == '\\' {
		return len(text) == 1 || text[1] != 'u' && text[1] != 'x'
	}
	return text[0] == '\r' || text[0] == '\n'
}

// readEscape appends the meaning of the escape that text starts with. The size is 0 if there is none.
func readEscape(dst, text []byte) (plain []byte, size int) {
	if len(text) < 2 {
		return nil, 0
	}
	switch {
	case text[0] == '&':
		return readEntity(dst, text)
	case text[1] == 'u':
		return readUTF16(dst, text)
	case text[0] == '%':
		if c, ok := number(text[1:], 2, 16); ok {
			return append(dst, byte(c)), len("%2F")
		}
	case text[1] == 'x':
		if c, ok := number(text[2:], 2, 16); ok {
			return append(dst, byte(c)), len(`\x2f`)
		}
	default:
		if i := strings.IndexByte(`\/"'tnr`, text[1]); i >= 0 {
			return append(dst, "\\/\"'\t\n\r"[i]), len(`\/`)
		}
	}
	return nil, 0
}

func readUTF16(dst, text []byte) (plain []byte, size int) {
	const unit = len(`\u002f`)
	r, ok := number(text[2:], 4, 16)
	if ok && !utf16.IsSurrogate(r) {
		return utf8.AppendRune(dst, r), unit
	}
	if ok && len(text) >= 2*unit && text[unit] == text[0] && text[unit+1] == 'u' {
		if low, ok := number(text[unit+2:], 4, 16); ok {
			return utf8.AppendRune(dst, utf16.DecodeRune(r, low)), 2 * unit
		}
	}
	return nil, 0
}

func readEntity(dst, text []byte) (plain []byte, size int) {
	end := 2
	for end < len(text) && isWordByte(text[end]) {
		end++
	}
	if end == len(text) || text[end] != ';' {
		return nil, 0
	}
	if text[1] == '#' {
		digits, base := text[2:end], rune(10)
		if len(digits) > 0 && digits[0]|' ' == 'x' {
			digits, base = digits[1:], 16
		}
		if r, ok := number(digits, len(digits), base); ok {
			return utf8.AppendRune(dst, r), end + 1
		}
		return nil, 0
	}
	// The package html knows every name, but allocates, so the common ones are read here.
	for i, entity := range [...]string{"&amp;", "&lt;", "&gt;", "&quot;", "&apos;"} {
		if entity == string(text[:end+1]) {
			return append(dst, `&<>"'`[i]), end + 1
		}
	}
	// What is left of an unknown name, or of one that only starts like a known one, ends as it did.
	if meaning := html.UnescapeString(string(text[:end+1])); meaning == ";" || !strings.HasSuffix(meaning, ";") {
		return append(dst, meaning...), end + 1
	}
	return nil, 0
}

// number reads the first digits of text as a code point.
func number(text []byte, digits int, base rune) (r rune, ok bool) {
	if digits == 0 || len(text) < digits {
		return 0, false
	}
	for _, c := range text[:digits] {
		if 'A' <= c && c <= 'F' {
			c += 'a' - 'A'
		}
		digit := strings.IndexByte("0123456789abcdef"[:base], c)
		if r = r*base + rune(digit); digit < 0 || r > utf8.MaxRune {
			return 0, false
		}
	}
	return r, true
}

// sextets holds one more than the value of each digit of base64 and base64url, and 0 for other bytes.
var sextets = func() (values [256]byte) {
	for i, c := range []byte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/") {
		values[c] = byte(i + 1)
	}
	values['-'], values['_'] = values['+'], values['/']
	return values
}()

// decodeBase64 makes l the decoding of each run of base64 digits in from that gives fewestBytes
// without its first skip digits, and reports whether there was one. A zero byte stands between two runs.
func (l *layer) decodeBase64(from *layer, skip, fewestBytes int) bool {
	fewestDigits := (8*fewestBytes + 5) / 6
	l.reset()
	for start, end := 0, 0; start < len(from.text); start = end + 1 {
		for end = start; end < len(from.text) && sextets[from.text[end]] != 0; {
			end++
		}
		if end-start-skip < fewestDigits {
			continue
		}
		if len(l.text) > 0 {
			l.add(0, from.source(start))
		}
		var bits, count uint
		for i := start + skip; i < end; i++ {
			if bits, count = bits<<6|uint(sextets[from.text[i]]-1), count+6; count >= 8 {
				count -= 8
				l.add(byte(bits>>count), span{from.source(i - 1).from, from.source(i).to})
			}
		}
	}
	return len(l.text) > 0
}
