package attempt

import (
	"bytes"
	"encoding/json"
	"html"
	"net/url"
	"slices"
	"strings"
)

const (
	maskText = "********"
	// A value shorter than this, such as "1" or "eu", is hidden only where it stands alone.
	distinctive = 6
)

// masks are the spellings in which a receiver might echo a subscription's private values.
type masks [][]byte

func newMasks(values []string) masks {
	var spellings []string
	for _, value := range values {
		spellings = append(spellings, spell(value)...)
		// The token of "Bearer token" and the values of a cookie are also echoed alone.
		for _, part := range strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(` ;,="`, r) }) {
			if len(part) > len("Bearer") && part != value {
				spellings = append(spellings, spell(part)...)
			}
		}
	}
	slices.Sort(spellings)
	var m masks
	for _, spelling := range slices.Compact(spellings) {
		if spelling != "" {
			m = append(m, []byte(spelling))
		}
	}
	return m
}

func spell(value string) []string {
	quoted, _ := json.Marshal(value) // never fails for a string
	plainJSON := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value)
	return []string{
		value,
		string(quoted[1 : len(quoted)-1]),
		plainJSON,
		strings.ReplaceAll(plainJSON, "/", `\/`),
		url.QueryEscape(value),
		url.PathEscape(value),
		html.EscapeString(value),
	}
}

// hide replaces the private values in text. If text was cut short, that includes the start of one
// at its end.
func (m masks) hide(text []byte, cut bool) []byte {
	var hidden []bool
	mark := func(from, to int) {
		if hidden == nil {
			hidden = make([]bool, len(text))
		}
		for i := from; i < to; i++ {
			hidden[i] = true
		}
	}
	for _, value := range m {
		for from := 0; ; {
			at := bytes.Index(text[from:], value)
			if at < 0 {
				break
			}
			at, from = from+at, from+at+len(value)
			if len(value) >= distinctive || !inWord(text, at-1) && !inWord(text, from) {
				mark(at, from)
			}
		}
		for n := min(len(value)-1, len(text)); cut && n > 1; n-- {
			if bytes.HasSuffix(text, value[:n]) {
				mark(len(text)-n, len(text))
				break
			}
		}
	}
	if hidden == nil {
		return text
	}
	shown := make([]byte, 0, len(text))
	for i, c := range text {
		if !hidden[i] {
			shown = append(shown, c)
		} else if i == 0 || !hidden[i-1] {
			shown = append(shown, maskText...)
		}
	}
	return shown
}

func inWord(text []byte, i int) bool {
	if i < 0 || i >= len(text) {
		return false
	}
	c := text[i]
	return '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}
