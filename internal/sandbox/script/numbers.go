package script

import (
	"bytes"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// JavaScript reads a number as a double and writes its shortest form, which would turn 10.50 into 10.5 and
// 9007199254740993 into 9007199254740992. This file and harness.js keep the input's digits.

// spellings is what a script's input has of numbers that JavaScript would not write back as they came.
type spellings struct {
	// byName has those whose name stands for one spelling. They are put back into the output's text, which is quick.
	byName map[name][]byte
	// others is a JSON array of the rest, which the harness must follow through the script. It is nil if
	// there is none.
	others []byte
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

func (n number) name() name {
	value, _ := strconv.ParseFloat(string(n.text), 64) // out of range gives an infinity, as in JavaScript
	if value != math.Trunc(value) {
		return name{value: value}
	}
	return name{value, string(n.key)}
}

// recognisable reports whether JavaScript writes the number's name back as it is.
func (n name) recognisable() bool {
	return n.value != math.Trunc(n.value) || math.Abs(n.value) < 1<<53 && n.key != "" && !strings.Contains(n.key, `\`)
}

func spellingsIn(texts ...[]byte) spellings {
	s := spellings{byName: map[name][]byte{}}
	for n := range numbers(texts...) {
		if !isUsual(n.text) {
			s.byName[n.name()] = n.text
		}
	}
	if len(s.byName) == 0 {
		return s
	}
	others := map[float64][]byte{}
	for n := range numbers(texts...) {
		if name := n.name(); s.byName[name] != nil && !(name.recognisable() && bytes.Equal(s.byName[name], n.text)) {
			others[name.value] = n.text
		}
	}
	if len(others) > 0 {
		maps.DeleteFunc(s.byName, func(n name, _ []byte) bool { return others[n.value] != nil })
		s.others = fmt.Appendf(nil, "[%s]", bytes.Join(slices.Collect(maps.Values(others)), []byte(",")))
	}
	return s
}

// restore writes the numbers in JSON text as the input did. It gives up once the text is past MaxOutput.
func (s spellings) restore(text []byte) []byte {
	if len(s.byName) == 0 {
		return text
	}
	restored, done := make([]byte, 0, len(text)+64), 0
	for n := range numbers(text) {
		if spelling := s.byName[n.name()]; spelling != nil && len(restored) <= MaxOutput {
			restored, done = append(append(restored, text[done:n.offset]...), spelling...), n.offset+len(n.text)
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
