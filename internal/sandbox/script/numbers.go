package script

import (
	"bytes"
	"iter"
	"math"
	"slices"
	"strconv"
)

// JavaScript reads a number as a double and writes its shortest form, which would turn 10.50 into 10.5 and
// 9007199254740993 into 9007199254740992. This file and harness.js keep the input's digits.

// spellings is what a script's input has of numbers that JavaScript would not write back as they came.
type spellings struct {
	// fractions has those that are known by their value alone, because they are not whole and the input
	// writes them in one way. They are put back into the output's text, which is quick.
	fractions map[float64][]byte
	// others is a JSON array of the rest, which the harness must follow through the script. It is nil if
	// there is none.
	others []byte
}

func spellingsIn(texts ...[]byte) (s spellings) {
	var unusual map[float64][]byte
	for _, text := range texts {
		for _, number := range numbers(text) {
			if !isUsual(number) {
				if unusual == nil {
					unusual = map[float64][]byte{}
				}
				unusual[valueOf(number)] = number
			}
		}
	}
	if unusual == nil {
		return s
	}
	for _, text := range texts {
		for _, number := range numbers(text) {
			value := valueOf(number)
			if known, ok := unusual[value]; ok && (value == math.Trunc(value) || !bytes.Equal(known, number)) {
				s.others = append(append(s.others, ','), known...)
				delete(unusual, value)
			}
		}
	}
	if s.fractions = unusual; s.others != nil {
		s.others = slices.Concat([]byte("["), s.others[1:], []byte("]"))
	}
	return s
}

// restore writes the fractions in JSON text as the input did. It gives up once the text is past MaxOutput.
func (s spellings) restore(text []byte) []byte {
	if len(s.fractions) == 0 {
		return text
	}
	restored, done := make([]byte, 0, len(text)+64), 0
	for at, number := range numbers(text) {
		if spelling, ok := s.fractions[valueOf(number)]; ok && len(restored) <= MaxOutput {
			restored, done = append(append(restored, text[done:at]...), spelling...), at+len(number)
		}
	}
	return append(restored, text[done:]...)
}

// numbers yields each number in JSON text, with its offset.
func numbers(text []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for i := 0; i < len(text); i++ {
			switch c := text[i]; {
			case c == '"':
				for i++; i < len(text) && text[i] != '"'; i++ {
					if text[i] == '\\' {
						i++
					}
				}
			case c == '-' || '0' <= c && c <= '9':
				length := len(text[i:]) - len(bytes.TrimLeft(text[i:], "0123456789+-.eE"))
				if !yield(i, text[i:i+length]) {
					return
				}
				i += length - 1
			}
		}
	}
}

func valueOf(number []byte) float64 {
	value, _ := strconv.ParseFloat(string(number), 64) // out of range gives an infinity, as in JavaScript
	return value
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
