package eventfile

import (
	"errors"
	"regexp"
)

// A page is what the API's lists and `events list --json` give: {"data":[…],"next_cursor":…}.
const cursorMember = `"next_cursor"\s*:\s*(?:null|"[^"{}]*")\s*`

var (
	// An event can start like a page too, if its data comes first and is a list. So only its end proves a page.
	pageStart = regexp.MustCompile(`^\{\s*"data"\s*:\s*\[`)
	pageEnd   = regexp.MustCompile(`\]\s*,\s*` + cursorMember + `\}$`)
	// What is too large to be read to its end first is no event, and its first member tells whether it is a page.
	longPageStart = regexp.MustCompile(pageStart.String() + `\s*\{\s*(?:"account"\s*:[^\n]{1,300},\s*"created_at"|"id"\s*:\s*"evt_)`)
	pageTail      = regexp.MustCompile(`^` + cursorMember + `\}$`)
)

// longestTail is far more than a cursor takes.
const longestTail = 2048

// openPage reports whether what rest returned is a page, and then goes back to the first of its events.
func (s *splitter) openPage(found object, err error) bool {
	head := pageStart.Find(found.text)
	switch {
	case head == nil || s.closers != "":
		return false
	case errors.Is(err, errTooLarge) && longPageStart.Match(found.text):
	case err != nil || !pageEnd.Match(found.text[max(0, len(found.text)-longestTail):]):
		return false
	}
	s.unread, s.line, s.column = append(found.text, s.unread...), found.line, found.column
	for range head {
		_, _ = s.read() // cannot fail for what is unread
	}
	return true
}

// closePage reads the cursor after a page's events, from its opening quote on.
func (s *splitter) closePage() error {
	tail := []byte{'"'}
	for len(tail) < longestTail && s.last != '}' {
		c, err := s.read()
		if err != nil {
			return errCutShort
		}
		tail = append(tail, c)
	}
	if !pageTail.Match(tail) {
		return errors.New("only next_cursor can follow a list of events")
	}
	s.closers = ""
	return nil
}
