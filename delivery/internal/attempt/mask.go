package attempt

import (
	"net/textproto"
	"slices"
	"strings"
	"sync"
	"unicode"
)

const (
	maskText = "********"
	// A value shorter than this, such as "1" or "eu", is hidden only where it stands alone.
	distinctive = 6
	// A value shorter than this is not looked for in base64, where it would turn up by chance.
	shortestInBase64 = 4
	// maxLayers is how many escapings, one on top of the other, are undone.
	maxLayers = 5
)

// masks hides private values in what a receiver sends back. It does not list the ways to spell a
// value, which mixed escapings make endless. It undoes the text's escapings a layer at a time, and
// looks for the values in each layer. A nil *masks hides nothing.
type masks struct{ needles needles }

func newMasks(values []string) *masks {
	var spellings []string
	for _, value := range values {
		if value == "" {
			continue
		}
		spellings = appendSpellings(spellings, value)
		// A layer may drop a value's backslash before it has decoded the letter that follows.
		if bare := strings.ReplaceAll(value, `\`, ""); bare != value && len(bare) >= distinctive {
			spellings = appendSpellings(spellings, bare)
		}
		// Many servers read a header's bytes as Latin-1 and answer in UTF-8.
		if misread := asLatin1(value); misread != value {
			spellings = appendSpellings(spellings, misread)
		}
	}
	if len(spellings) == 0 {
		return nil
	}
	return &masks{newNeedles(spellings)}
}

// withParts returns a value and those parts of it that are also echoed alone, such as the token
// of "Bearer token" and the values of a cookie.
func withParts(value string) []string {
	parts := strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(` ;,="`, r) })
	return append(slices.DeleteFunc(parts, func(part string) bool { return len(part) <= len("Bearer") || part == value }), value)
}

// tokensIn returns the words that look like a key in a value that is otherwise ordinary text.
func tokensIn(value string) []string {
	const shortestKey = 16
	words := strings.FieldsFunc(value, func(r rune) bool { return r > unicode.MaxASCII || !isWordByte(byte(r)) && r != '_' })
	return slices.DeleteFunc(words, func(word string) bool {
		return len(word) < shortestKey || !strings.ContainsFunc(word, unicode.IsDigit)
	})
}

// appendSpellings adds a value and what becomes of it in each layer, because a value can itself
// hold something that looks like an escape.
func appendSpellings(spellings []string, value string) []string {
	spellings = append(spellings, value)
	// A value that is echoed as a header's name reaches us in that spelling.
	if name := textproto.CanonicalMIMEHeaderKey(value); name != value && len(value) > 2*distinctive {
		spellings = append(spellings, name)
	}
	if !mayHoldEscapes([]byte(value)) {
		return spellings
	}
	var from, to layer
	from.text = []byte(value)
	for i := 0; i < maxLayers && to.unescape(&from) && len(to.text) >= distinctive; i++ {
		spellings = append(spellings, string(to.text))
		from, to = to, layer{}
	}
	return spellings
}

func asLatin1(value string) string {
	var text strings.Builder
	for i := range len(value) {
		text.WriteRune(rune(value[i]))
	}
	return text.String()
}

// hide replaces the private values in text. If text was cut short, that includes the start of one
// at its end. The work grows with the length of text, which the caller bounds, and hardly with the values.
func (m *masks) hide(text []byte, cut bool) []byte { return m.hideFrom(1, text, cut) }

// hideFrom is hide for the values that have at least shortest bytes.
func (m *masks) hideFrom(shortest int, text []byte, cut bool) []byte {
	if m == nil {
		return text
	}
	// No escaping makes a value shorter, so most headers are too short to need a search.
	shortest = max(shortest, m.needles.shortest)
	if len(text) < shortest && !cut {
		return text
	}
	s := searches.Get().(*search)
	defer searches.Put(s)
	s.needles, s.cut, s.hidden = &m.needles, cut, append(s.hidden[:0], make([]bool, len(text))...)
	s.received.text = append(s.received.text[:0], text...)

	plain := s.throughLayers(&s.received, &s.outer, shortest)
	shortest = max(shortest, shortestInBase64)
	fewestBytes := shortest
	if cut {
		fewestBytes = shortestInBase64
	}
	for skip := 0; skip < 4 && s.decoded.decodeBase64(plain, skip, fewestBytes); skip++ {
		s.throughLayers(&s.decoded, &s.inner, shortest)
	}
	s.needles = nil
	if !slices.Contains(s.hidden, true) {
		return text
	}
	shown := make([]byte, 0, len(text))
	for i, c := range text {
		if !s.hidden[i] {
			shown = append(shown, c)
		} else if i == 0 || !s.hidden[i-1] {
			shown = append(shown, maskText...)
		}
	}
	return shown
}

// search is the state of one call of hide. It is pooled for its buffers.
type search struct {
	needles *needles
	cut     bool
	// hidden has an entry for each byte of the received text.
	hidden            []bool
	received, decoded layer
	outer, inner      [2]layer
}

var searches = sync.Pool{New: func() any { return new(search) }}

// throughLayers searches l and each layer under it, and returns the last. It builds them in spare.
func (s *search) throughLayers(l *layer, spare *[2]layer, shortest int) *layer {
	for depth := 0; ; depth++ {
		s.markWhole(l, shortest)
		if s.cut {
			s.markEnd(l)
		}
		next := &spare[depth%2]
		if depth == maxLayers || !next.unescape(l) {
			return l
		}
		l = next
	}
}

func (s *search) markWhole(l *layer, shortest int) {
	for at := range len(l.text) - shortest + 1 {
		if !s.needles.mayStart(l.text[at:]) {
			continue
		}
		for size := range s.needles.sizesAt(l.text[at:]) {
			if size >= shortest && (size >= distinctive || !inWord(l.text, at-1) && !inWord(l.text, at+size)) {
				s.mark(l.source(at).from, l.source(at+size-1).to)
				break
			}
		}
	}
}

// markEnd hides the start of a value at the end of the text, where the cut may also have split an escape.
func (s *search) markEnd(l *layer) {
	for end := len(l.text); end > max(0, len(l.text)-longestEscape); end-- {
		if end < len(l.text) && !startsEscape(l.text[end]) {
			continue
		}
		for at := max(0, end-needleSize); at < end; at++ {
			// One byte says nothing, unless it continues what is hidden already.
			from := l.source(at).from
			if (at < end-1 || from > 0 && s.hidden[from-1]) && s.needles.anyStartsWith(l.text[at:end]) {
				if int(l.source(len(l.text)-1).to) > len(s.hidden)-longestEscape {
					s.mark(from, int32(len(s.hidden)))
				}
				break
			}
		}
	}
}

func (s *search) mark(from, to int32) {
	for i := from; i < to; i++ {
		s.hidden[i] = true
	}
}

func inWord(text []byte, i int) bool { return i >= 0 && i < len(text) && isWordByte(text[i]) }

func isWordByte(c byte) bool {
	return '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}
