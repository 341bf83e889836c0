package input

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/fault"
)

// MaxDepth is how many arrays and objects may lie inside each other in a value that is kept raw.
const MaxDepth = 500

// scanner checks JSON as RFC 8259 defines it, in one pass and without allocating. encoding/json
// cannot serve: it has no depth setting, hands out no slices of its input, and takes several times
// as long over a publish.
type scanner struct {
	text []byte // valid UTF-8
	pos  int
	// linesBefore and columnsBefore shift the positions in errors.
	linesBefore, columnsBefore int
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.pos < len(s.text); s.pos++ {
		if c := s.text[s.pos]; c > ' ' || c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

// accept consumes c if it comes next, with no white space before it.
func (s *scanner) accept(c byte) bool {
	if s.pos < len(s.text) && s.text[s.pos] == c {
		s.pos++
		return true
	}
	return false
}

// skip checks one value inside which depth more levels may open.
func (s *scanner) skip(depth int) *fault.Error {
	switch c := s.peek(); c {
	case '"':
		_, err := s.skipString()
		return err
	case '{', '[':
		if depth == 0 {
			return fault.New(fault.InvalidRequest, "is nested more than %d levels deep", MaxDepth)
		}
		s.pos++
		for first := true; ; first = false {
			more, err := s.next(c+2, first) // '{'+2 is '}' and '['+2 is ']'
			if more && c == '{' {
				_, _, err = s.name()
			}
			if !more || err != nil {
				return err
			}
			if err := s.skip(depth - 1); err != nil {
				return err
			}
		}
	case 't':
		return s.word("true")
	case 'f':
		return s.word("false")
	case 'n':
		return s.word("null")
	}
	return s.skipNumber()
}

// next moves to the next item of the array or object that ends with end, or else past that end.
func (s *scanner) next(end byte, first bool) (more bool, _ *fault.Error) {
	switch c := s.peek(); {
	case c == end:
		s.pos++
		return false, nil
	case first:
		return true, nil
	case c == ',':
		s.pos++
		return true, nil
	}
	return false, s.expected(fmt.Sprintf("',' or '%c'", end))
}

// name reads a member's name and the colon after it. It returns the name as written, with quotes.
func (s *scanner) name() (quoted []byte, escaped bool, err *fault.Error) {
	if s.peek() != '"' {
		return nil, false, s.expected("a name in double quotes")
	}
	start := s.pos
	if escaped, err = s.skipString(); err != nil {
		return nil, false, err
	}
	quoted = s.text[start:s.pos]
	if s.peek() != ':' {
		return nil, false, s.expected("':'")
	}
	s.pos++
	return quoted, escaped, nil
}

func (s *scanner) word(word string) *fault.Error {
	if end := s.pos + len(word); end > len(s.text) || string(s.text[s.pos:end]) != word {
		return s.expected("a value")
	}
	s.pos += len(word)
	return nil
}

func (s *scanner) skipNumber() *fault.Error {
	signed := s.accept('-')
	if !s.accept('0') && !s.digits() {
		if signed {
			return s.expected("a digit")
		}
		return s.expected("a value")
	}
	if s.accept('.') && !s.digits() {
		return s.expected("a digit")
	}
	if s.accept('e') || s.accept('E') {
		if !s.accept('+') {
			s.accept('-')
		}
		if !s.digits() {
			return s.expected("a digit")
		}
	}
	return nil
}

func (s *scanner) digits() bool {
	start := s.pos
	for s.pos < len(s.text) && s.text[s.pos]-'0' <= 9 {
		s.pos++
	}
	return s.pos > start
}

// skipString moves past the string whose opening quote is next.
func (s *scanner) skipString() (escaped bool, _ *fault.Error) {
	for s.pos++; ; escaped = true {
		s.pos = plainUntil(s.text, s.pos)
		switch {
		case s.accept('"'):
			return escaped, nil
		case !s.accept('\\'):
			return false, s.expected(`'"' to end the string, or an escape such as \n`)
		case s.accept('u'):
			if codeUnit(s.text[s.pos:]) < 0 {
				return false, s.expected(`four hex digits after \u`)
			}
			s.pos += 4
		case s.pos < len(s.text) && strings.IndexByte(`"\/bfnrt`, s.text[s.pos]) >= 0:
			s.pos++
		default:
			return false, s.expected(`an escape (a backslash itself is written \\)`)
		}
	}
}

// plainUntil returns the index of the first quote, backslash or control character from i on.
func plainUntil(text []byte, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	// Eight bytes at a time: subtracting n from each sets the high bit of any ASCII byte below n.
	for ; i+8 <= len(text); i += 8 {
		w := binary.LittleEndian.Uint64(text[i:])
		if ((w-ones*' ')|((w^ones*'"')-ones)|((w^ones*'\\')-ones))&^w&highs != 0 {
			break
		}
	}
	for i < len(text) && text[i] >= ' ' && text[i] != '"' && text[i] != '\\' {
		i++
	}
	return i
}

// codeUnit returns the value of the four hex digits with which text starts, or -1.
func codeUnit(text []byte) rune {
	if len(text) < 4 {
		return -1
	}
	var unit rune
	for _, c := range text[:4] {
		switch {
		case c-'0' <= 9:
			unit = unit<<4 | rune(c-'0')
		case (c|0x20)-'a' <= 5:
			unit = unit<<4 | rune((c|0x20)-'a'+10)
		default:
			return -1
		}
	}
	return unit
}

// unquote returns the value of a string that skipString passed.
func unquote(quoted []byte, escaped bool) (string, *fault.Error) {
	if !escaped {
		return string(quoted[1 : len(quoted)-1]), nil
	}
	var text string
	if hasLoneSurrogate(quoted) || json.Unmarshal(quoted, &text) != nil {
		return "", fault.New(fault.InvalidRequest, `has a \u escape that is half of a surrogate pair`)
	}
	return text, nil
}

// hasLoneSurrogate finds what encoding/json would silently turn into U+FFFD.
func hasLoneSurrogate(quoted []byte) bool {
	for i := 0; i < len(quoted); i++ {
		if quoted[i] != '\\' {
			continue
		}
		if i++; quoted[i] != 'u' || !utf16.IsSurrogate(codeUnit(quoted[i+1:])) {
			continue
		}
		rest := quoted[i+5:]
		if rest[0] != '\\' || rest[1] != 'u' || utf16.DecodeRune(codeUnit(quoted[i+1:]), codeUnit(rest[2:])) == utf8.RuneError {
			return true
		}
		i += 10
	}
	return false
}

// expected reports a syntax error. It quotes one character only, since a body may hold secrets.
func (s *scanner) expected(what string) *fault.Error {
	found, hint := "the end of the text", ""
	if s.pos < len(s.text) {
		r, _ := utf8.DecodeRune(s.text[s.pos:])
		found = fmt.Sprintf("%q", r)
		switch r {
		case '\'', '“', '”', '‘', '’':
			hint = `; JSON takes only straight double quotes (")`
		case '/', '#':
			hint = "; JSON has no comments"
		case '}', ']':
			hint = "; is there a comma too many?"
		}
	}
	line, column := position(s.text, s.pos)
	if line == 1 {
		column += s.columnsBefore
	}
	return fault.New(fault.InvalidRequest, "invalid JSON at line %d, column %d: expected %s but found %s%s",
		s.linesBefore+line, column, what, found, hint)
}
