package filter

import (
	"bytes"
	"encoding/json"
)

// members parses the members of a JSON object one by one, as filters ask for them. Most filters
// read two or three, and parsing the others would cost more than the rest of a publish's matching.
type members struct {
	data []byte
	// unparsed holds the text of each member that is not yet in parsed. Both are nil until first use.
	unparsed map[string][]byte
	parsed   map[string]any
}

func (m *members) isObject() bool {
	return bytes.HasPrefix(bytes.TrimLeft(m.data, " \t\r\n"), []byte("{"))
}

// including returns a part of the object, with those of the names that it has.
func (m *members) including(names []string) map[string]any {
	if m.parsed == nil {
		m.unparsed, m.parsed = split(m.data), map[string]any{}
	}
	for _, name := range names {
		if text, ok := m.unparsed[name]; ok {
			m.parsed[name] = parse(text)
			delete(m.unparsed, name)
		}
	}
	return m.parsed
}

// split returns the text of each member of a valid JSON object. Of two with one name the last
// counts, as in encoding/json, which would check all of the text twice more to do this.
func split(object []byte) map[string][]byte {
	texts := map[string][]byte{}
	var name string
	depth, value := 0, 0 // value is where the present member's value starts, or 0 before its colon
	for i := 0; i < len(object); i++ {
		switch c := object[i]; {
		case c == '"':
			start := i
			for i++; i < len(object)-1 && object[i] != '"'; i++ {
				if object[i] == '\\' {
					i++
				}
			}
			if value == 0 {
				_ = json.Unmarshal(object[start:min(i+1, len(object))], &name)
			}
		case depth == 1 && c == ':':
			value = i + 1
		case depth == 1 && value > 0 && (c == ',' || c == '}'):
			texts[name], value = object[value:i], 0
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return texts
}
