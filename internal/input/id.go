package input

import (
	"bytes"
	"encoding/json"
	"strings"
)

// ID returns the text of the id that a publisher gave an event, or "" if the value names nothing.
// A string and a number with the same digits are one id. An object or a list, as MongoDB exports
// its ids, is its compact JSON. The value is empty or valid JSON.
func ID(value json.RawMessage) string {
	if len(value) == 0 {
		return ""
	}
	if value[0] == '"' {
		// A string with half a surrogate pair is kept as written, so that it equals no other.
		if text, err := unquote(value, bytes.IndexByte(value, '\\') >= 0); err == nil {
			return strings.TrimSpace(text)
		}
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, value) // it is valid JSON
	switch text := compact.String(); text {
	case "null", "true", "false", "{}", "[]":
		return ""
	default:
		return text
	}
}
