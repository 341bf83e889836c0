package filter

import (
	"bytes"
	"encoding/json"
	"sync"
)

// Event is what filters judge. Its data is parsed once at most, and only if a filter reads it.
type Event struct{ variables map[string]any }

// NewEvent returns an Event. Account is "" if it has none, and data is valid JSON.
func NewEvent(name, account string, data []byte) Event {
	return Event{map[string]any{"event": name, "account": account, "data": sync.OnceValue(func() any {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		var value any
		_ = decoder.Decode(&value) // publishing has checked it
		return withNumbers(value)
	})}}
}

// withNumbers makes whole numbers int64, so that ids above 2^53 compare exactly.
func withNumbers(value any) any {
	switch v := value.(type) {
	case json.Number:
		if whole, err := v.Int64(); err == nil {
			return whole
		}
		nearest, _ := v.Float64() // out of range gives an infinity, which still compares right
		return nearest
	case []any:
		for i := range v {
			v[i] = withNumbers(v[i])
		}
	case map[string]any:
		for key := range v {
			v[key] = withNumbers(v[key])
		}
	}
	return value
}
