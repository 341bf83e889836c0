package filter

import (
	"bytes"
	"encoding/json"
	"maps"
	"sync"
)

// Event is what filters judge. Its data is parsed once at most, and only if a filter reads it.
// It is not safe for concurrent use.
type Event struct {
	variables map[string]any
	members   *members
}

// NewEvent returns an Event. Account is "" if it has none, and data is valid JSON.
func NewEvent(name, account string, data []byte) Event {
	whole := sync.OnceValue(func() any { return parse(data) })
	return Event{map[string]any{"event": name, "account": account, "data": whole}, &members{data: data}}
}

// narrowed returns the event for a filter that reads only those members of the data.
func (e Event) narrowed(names []string) Event {
	if !e.members.isObject() {
		return e
	}
	variables := maps.Clone(e.variables)
	variables["data"] = func() any { return e.members.including(names) }
	return Event{variables: variables}
}

func parse(data []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	_ = decoder.Decode(&value) // publishing has checked it
	return withNumbers(value)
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
