// Package rawjson helps to write JSON by hand. Whatever carries an event's data is written that way,
// because encoding/json would compact and escape the publisher's bytes.
package rawjson

import (
	"bytes"
	"encoding/json"
	"strings"
	"time"
)

// AppendTime appends t as a JSON string, in UTC and always with three decimals.
func AppendTime(dst []byte, t time.Time) []byte {
	return t.UTC().AppendFormat(dst, `"2006-01-02T15:04:05.000Z"`)
}

// AppendString appends text as a JSON string, leaving < > & as they are.
func AppendString(dst []byte, text string) []byte {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		return append(append(append(dst, '"'), text...), '"')
	}
	quoted, _ := Marshal(text) // a string always encodes
	return append(dst, quoted...)
}

// Marshal is json.Marshal that leaves < > & as they are.
func Marshal(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), err
}

// AppendEventStart opens an object with the members that an event and its receipt share.
func AppendEventStart(dst []byte, id, name string, createdAt time.Time) []byte {
	dst = append(append(dst, `{"id":"`...), id...) // an id needs no escapes
	dst = AppendString(append(dst, `","event":`...), name)
	return AppendTime(append(dst, `,"created_at":`...), createdAt)
}
