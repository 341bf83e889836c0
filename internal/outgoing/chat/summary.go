package chat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
)

// These lengths count UTF-16 units, as the strictest of the services does.
const (
	longestName, longestValue = 80, 300
	// mostFields and mostText bound all of the data that is shown.
	mostFields, mostText = 30, 2800
)

// summary is an event as lines of text that have no control characters.
type summary struct {
	title  string
	fields []field
	// footer has the account and the id, and says so if fields were left out.
	footer string
	time   time.Time
}

// field is one value of the event's data, under a name such as customer.name or lines[0].sku.
type field struct{ name, value string }

func (f field) String() string { return f.name + ": " + f.value }

func summarise(e Event) summary {
	reader := fieldReader{decoder: json.NewDecoder(bytes.NewReader(e.Data)), room: mostText}
	reader.decoder.UseNumber()
	var footer []string
	if !reader.read("") {
		footer = append(footer, "More fields are left out")
	}
	if e.Account != "" {
		footer = append(footer, "Account "+oneLine(e.Account, longestValue))
	}
	return summary{
		title: oneLine(e.Name, 200), fields: reader.fields, footer: strings.Join(append(footer, e.ID), " · "), time: e.Time.UTC(),
	}
}

// fieldReader lists the values of a JSON text in their order, and stops when it has enough.
type fieldReader struct {
	decoder *json.Decoder
	fields  []field
	room    int
}

// read takes the next value, and reports whether all of it has fitted.
func (r *fieldReader) read(path string) bool {
	token, err := r.decoder.Token()
	if err != nil {
		return false
	}
	open, nested := token.(json.Delim)
	if !nested {
		return r.add(path, show(token))
	}
	count := 0
	for ; r.decoder.More(); count++ {
		inner := path + "[" + strconv.Itoa(count) + "]"
		if open == '{' {
			key, _ := r.decoder.Token() // a fault shows again in the read of its value
			inner = strings.TrimPrefix(path+"."+oneLine(show(key), longestName), ".")
		}
		if name := []rune(inner); len(name) > longestName { // its end says most
			inner = "…" + string(name[len(name)-longestName/2:])
		}
		if !r.read(inner) {
			return false
		}
	}
	_, err = r.decoder.Token()
	return err == nil && (count > 0 || path == "" || r.add(path, "(empty)"))
}

func show(token json.Token) string {
	switch token {
	case nil:
		return "null"
	case "":
		return `""`
	}
	return fmt.Sprint(token)
}

func (r *fieldReader) add(path, value string) bool {
	if path == "" || path[0] == '[' {
		path = "data" + path
	}
	f := field{path, oneLine(value, longestValue)}
	if r.room -= length(f.String()) + 1; r.room < 0 || len(r.fields) == mostFields {
		return false
	}
	r.fields = append(r.fields, f)
	return true
}

// oneLine shortens a text. It also replaces the characters with which a value could pose as another
// line, or turn the text after it around.
func oneLine(text string, limit int) string {
	var line strings.Builder
	for _, r := range text {
		if limit -= utf16.RuneLen(r); limit < 0 {
			return line.String() + "…"
		}
		if unicode.IsControl(r) || unicode.In(r, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			r = ' '
		}
		line.WriteRune(r)
	}
	return line.String()
}

func length(text string) (units int) {
	for _, r := range text {
		units += utf16.RuneLen(r)
	}
	return units
}
