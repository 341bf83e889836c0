package script

import (
	"bytes"
	"encoding/json"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// JavaScript reads a number as a double and writes its shortest form. That rounds 9007199254740993, and
// spells 10.50 as 10.5. The harness carries numbers of the first kind through a script as objects. Those of
// the second kind stay ordinary numbers, and get their spelling back afterwards.

// spellings is what a script's input has of numbers that JavaScript would not write back as they came.
type spellings struct {
	// byName has those whose name stands for one spelling. They are put back into the output's text, which is quick.
	byName map[name][]byte
	// forHarness is JSON with the rest, or nil: the texts of those that a double cannot hold, and the values
	// that must be followed through the script because their names do not tell their spellings.
	forHarness []byte
}

// number is one in JSON text. Key is that of its member, with the quotes, and nil in an array.
type number struct {
	text, key []byte
	offset    int
}

// name is how a number is recognised in the output. A fraction is known by its value. A whole number needs
// its key too, because a 1 that the script has counted must not become the input's 1.0.
type name struct {
	value float64
	key   string
}

// name returns the number's name, and whether a double holds it. Above 2^53 none counts as held.
func (n number) name() (_ name, held bool) {
	value, _ := strconv.ParseFloat(string(n.text), 64) // out of range gives an infinity, as in JavaScript
	held = math.Abs(value) < 1<<53 && (isUsual(n.text) || digitsOf(string(n.text)) == digitsOf(strconv.FormatFloat(value, 'e', -1, 64)))
	if value != math.Trunc(value) {
		return name{value: value}, held
	}
	return name{value, string(n.key)}, held
}

// digitsOf returns a number's significant digits.
func digitsOf(number string) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(mantissa, ".", "", 1), "-0")
}

func spellingsIn(texts ...[]byte) spellings {
	s, exact := spellings{byName: map[name][]byte{}}, map[string]bool{}
	for n := range numbers(texts...) {
		if isUsual(n.text) {
			continue
		}
		if name, held := n.name(); held {
			s.byName[name] = n.text
		} else {
			exact[string(n.text)] = true
		}
	}
	followed := s.takeUnrecognisable(texts)
	if len(exact)+len(followed) > 0 {
		s.forHarness, _ = json.Marshal([]any{slices.Collect(maps.Keys(exact)), followed}) // texts and finite numbers always marshal
	}
	return s
}

// takeUnrecognisable removes from byName, and returns, the values that have a name with several spellings, or
// one that JavaScript would write differently: with an escape in its key, or as 0 for -0.
func (s spellings) takeUnrecognisable(texts [][]byte) []float64 {
	if len(s.byName) == 0 {
		return nil
	}
	values := map[float64]bool{}
	for n := range numbers(texts...) {
		name, held := n.name()
		if known := s.byName[name]; held && known != nil &&
			(!bytes.Equal(known, n.text) || strings.Contains(name.key, `\`) || name.value == 0 && math.Signbit(name.value)) {
			values[name.value] = true
		}
	}
	maps.DeleteFunc(s.byName, func(n name, _ []byte) bool { return values[n.value] })
	return slices.Collect(maps.Keys(values))
}

// restore writes the numbers in JSON text as the input did. It gives up once the text is past MaxOutput.
func (s spellings) restore(text []byte) []byte {
	if len(s.byName) == 0 {
		return text
	}
	restored, done := make([]byte, 0, len(text)+64), 0
	for n := range numbers(text) {
		if name, held := n.name(); held && s.byName[name] != nil && len(restored) <= MaxOutput {
			restored, done = append(append(restored, text[done:n.offset]...), s.byName[name]...), n.offset+len(n.text)
		}
	}
	return append(restored, text[done:]...)
}

// numbers yields each number in the JSON texts.
func numbers(texts ...[]byte) iter.Seq[number] {
	return func(yield func(number) bool) {
		for _, text := range texts {
			var key []byte
			for i := 0; i < len(text); i++ {
				switch c, start := text[i], i; {
				case c == '"':
					for i++; i < len(text) && text[i] != '"'; i++ {
						if text[i] == '\\' {
							i++
						}
					}
					key = text[start:min(i+1, len(text))]
				case c == ',' || c == '[':
					key = nil
				case c == '-' || '0' <= c && c <= '9':
					i = len(text) - len(bytes.TrimLeft(text[i:], "0123456789+-.eE")) - 1
					if !yield(number{text[start : i+1], key, start}) {
						return
					}
				}
			}
		}
	}
}

// isUsual reports whether JavaScript is certain to write the number back as it is.
func isUsual(number []byte) bool {
	const exactDigits = 15
	digits := bytes.TrimPrefix(number, []byte("-"))
	switch {
	case len(digits) > exactDigits, bytes.ContainsAny(digits, "eE"), string(number) == "-0":
		return false
	case bytes.IndexByte(digits, '.') < 0:
		return true
	}
	// It drops a fraction's last zeros, and writes a tiny number with an exponent.
	return digits[len(digits)-1] != '0' && !bytes.HasPrefix(digits, []byte("0.000000"))
}
