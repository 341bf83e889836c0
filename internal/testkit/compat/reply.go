package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
)

// Reply compares two JSON replies about the same stored data. The current one must have every field
// of the released one with an equal value, except where time or the call itself changes the value.
func Reply(where string, released, current []byte) []string {
	var f findings
	old, err := decode(released)
	if err != nil {
		f.add(where, "the released reply is not JSON: %v", err)
	} else if now, err := decode(current); err != nil {
		f.add(where, "the reply is not JSON: %v", err)
	} else {
		f.value(where+" ", old, now)
	}
	return f
}

// decode keeps the digits of numbers, which a float would round.
func decode(text []byte) (value any, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&value)
	return value, err
}

func (f *findings) value(where string, old, now any) {
	switch {
	case asObject(old) != nil && asObject(now) != nil:
		for _, name := range names(asObject(old)) {
			f.field(where+"."+name, name, asObject(old), asObject(now))
		}
	case asList(old) != nil && asList(now) != nil:
		if before, after := len(asList(old)), len(asList(now)); before != after {
			f.add(where, "had %d items and has %d", before, after)
			return
		}
		for i, item := range asList(old) {
			f.value(where+"[]", item, asList(now)[i])
		}
	case !reflect.DeepEqual(old, now):
		f.add(where, "was %s and is %s", show(old), show(now))
	}
}

func (f *findings) field(where, name string, oldParent, parent object) {
	old := oldParent[name]
	now, present := parent[name]
	isError := oldParent["code"] != nil && oldParent["request_id"] != nil
	isOperator := oldParent["operator"] == true || oldParent["prefix"] != nil && oldParent["tenant"] == nil
	switch {
	case !present:
		f.add(where, "is gone")
	case name == "last_used_at" && old == nil:
		// Reading uses the key.
	case name == "last_used_at", name == "backlog_age_seconds", name == "next_cursor",
		isError && (name == "request_id" || name == "message"):
		if reflect.TypeOf(old) != reflect.TypeOf(now) {
			f.add(where, "was %s and is %s", show(old), show(now))
		}
	case name == "buckets" && len(asList(now)) > len(asList(old)):
		// A new period has begun since the first reading. The backlog of the moment counted in the one that was last.
		if last := len(asList(old)) - 1; last >= 0 {
			delete(asObject(asList(old)[last]), "backlog")
		}
		f.value(where, old, asList(now)[:len(asList(old))])
	case name == "scopes" && isOperator:
		// The first operator key also holds the scopes that later releases add.
		if lost := lacking(asList(now), asList(old)); len(lost) > 0 {
			f.add(where, "lost %s", show(lost))
		}
	default:
		f.value(where, old, now)
	}
}

// show writes a value as JSON that is short enough for one line.
func show(value any) string {
	text, _ := json.Marshal(value) // cannot fail for what was decoded from JSON
	return fmt.Sprintf("%.120s", text)
}
