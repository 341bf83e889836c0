package eventfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

const (
	byteOrderMark = "\xef\xbb\xbf"
	// longestEvent bounds the memory that a quote left open can take.
	longestEvent = 16 << 20
)

var (
	errTooLarge = fmt.Errorf("the event is larger than %d MiB", longestEvent>>20)
	errCutShort = errors.New("the file ends before its list is closed; was it cut short?")
)

// splitter finds the objects in a text. It checks no more syntax than it needs for that.
type splitter struct {
	text *bufio.Reader
	// unread comes before what is left of text.
	unread []byte
	// line and column are those of the next byte, from 1.
	line, column int
	last         byte
	// closers holds the brackets that must still come, the innermost last.
	closers string
	// opened says that the text had a list, and so is not blank even without events.
	opened bool
}

// object is the text of one event, and where it starts.
type object struct {
	text         []byte
	line, column int
}

func (s *splitter) read() (c byte, err error) {
	if len(s.unread) > 0 {
		c, s.unread = s.unread[0], s.unread[1:]
	} else {
		c, err = s.text.ReadByte()
	}
	switch {
	case err != nil:
		return 0, err
	case c == '\r', c == '\n' && s.last != '\r':
		s.line, s.column = s.line+1, 1
	case c != '\n' && c&0xc0 != 0x80:
		s.column++
	}
	s.last = c
	return c, nil
}

// batchStart is how the body of POST /v1/events/batch begins, or a page whose cursor comes first.
var batchStart = regexp.MustCompile(`^\{\s*(?:"events"|` + cursorMember + `,\s*"data")\s*:\s*\[$`)

// next returns the next object, or io.EOF.
func (s *splitter) next() (object, error) {
	for {
		found := object{line: s.line, column: s.column}
		c, err := s.read()
		switch {
		case errors.Is(err, io.EOF) && s.closers != "":
			return found, errCutShort
		case err != nil:
			return found, err
		case strings.IndexByte(" \t\r\n,\x1a\x1e", c) >= 0: // with the marks of DOS and of JSON sequences
		case c == byteOrderMark[0] && len(s.unread) == 0 && s.skip(byteOrderMark[1:]): // files that were joined have several
			s.column--
		case c == '[' && s.closers == "":
			s.closers, s.opened = "]", true
		case s.closers != "" && c == s.closers[len(s.closers)-1]:
			s.closers = s.closers[:len(s.closers)-1]
		case c == '{' && s.closers != "}":
			found.text, err = s.rest()
			if !s.openPage(found, err) && (err != nil || !batchStart.Match(found.text)) {
				return found, err
			}
			s.closers, s.opened = "}]", true
		case c == '"' && s.closers == "}":
			if err := s.closePage(); err != nil {
				return found, err
			}
		default:
			return found, s.stray(c)
		}
	}
}

func (s *splitter) skip(text string) bool {
	if next, _ := s.text.Peek(len(text)); string(next) != text {
		return false
	}
	_, _ = s.text.Discard(len(text)) // cannot fail for what is buffered
	return true
}

func (s *splitter) stray(c byte) error {
	next, _ := s.text.Peek(min(s.text.Buffered(), 30))
	if len(s.unread) > 0 {
		next = s.unread[:min(len(s.unread), 30)]
	}
	rest, _, _ := strings.Cut(string(next), "\n")
	return fmt.Errorf(`expected an event such as {"event":"invoice.paid","data":{}}, found %q`, strings.TrimSpace(string([]byte{c})+rest))
}

// rest reads an object whose brace has been read. It stops early where the object cannot go on, so
// that one broken line does not swallow the next ones; the parser then says what is wrong.
func (s *splitter) rest() ([]byte, error) {
	text := []byte{'{'}
	depth, quoted, escaped, before := 1, false, false, byte('{')
	for depth > 0 {
		c, err := s.read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if text = append(text, c); len(text) > longestEvent {
			return text, errTooLarge
		}
		switch {
		case quoted && c < ' ':
			return text, nil
		case quoted:
			quoted, escaped = escaped || c != '"', !escaped && c == '\\'
		case c == '"':
			quoted = true
		case c == '{' || c == '[':
			if before != ':' && before != ',' && before != '[' || depth == 1 && s.closers == "" && batchStart.Match(text) {
				return text, nil
			}
			depth++
		case c == '}' || c == ']':
			depth--
		}
		if c > ' ' {
			before = c
		}
	}
	return text, nil
}
