package compat

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"reflect"
	"slices"
)

// direction says who writes a value. What callers write may only widen, and what they read may
// gain fields and enum values but no types.
type direction bool

const request, reply direction = true, false

// schema compares two JSON Schemas.
func (c documents) schema(where string, way direction, old, now any) (f findings) {
	before, after := alternatives(c.old, old), alternatives(c.now, now)
	if way == request {
		for _, sent := range before {
			f = append(f, closest(after, sent, fmt.Sprintf("%s: no longer takes %s", where, typeOf(sent)),
				func(taken object) findings { return c.alternative(where, way, sent, taken) })...)
		}
		return f
	}
	for _, sent := range after {
		f = append(f, closest(before, sent, fmt.Sprintf("%s: may now be %s", where, typeOf(sent)),
			func(expected object) findings { return c.alternative(where, way, expected, sent) })...)
	}
	return f
}

// alternative compares two schemas of one type. A break inside a named schema is reported under
// that name, so that it reads the same for every route that uses it.
func (c documents) alternative(where string, way direction, old, now object) findings {
	if ref, ok := old["$ref"].(string); ok {
		pair := fmt.Sprint(ref, now["$ref"])
		if slices.Contains(c.open, pair) {
			return nil
		}
		c.open, where = append(slices.Clip(c.open), pair), path.Base(ref)
	}
	if way == request {
		return c.accepted(where, old, now)
	}
	return c.guaranteed(where, old, now)
}

// alternatives splits a schema into schemas of one type each. One that was reached by a reference
// keeps it in "$ref".
func alternatives(document object, value any) (all []object) {
	schema := maps.Clone(resolve(document, value))
	if ref := asObject(value)["$ref"]; ref != nil && schema != nil {
		schema["$ref"] = ref
	}
	for _, choice := range slices.Concat(asList(schema["anyOf"]), asList(schema["oneOf"])) {
		all = append(all, alternatives(document, choice)...)
	}
	for _, name := range asList(schema["type"]) {
		single := maps.Clone(schema)
		if single["type"] = name; name == "null" {
			single = object{"type": name}
		}
		all = append(all, single)
	}
	if all == nil {
		return []object{schema}
	}
	return all
}

const anyType = "any value"

func typeOf(schema object) string {
	name, _ := schema["type"].(string)
	return cmp.Or(name, anyType)
}

// closest compares sent with each reader that takes its type, and returns the shortest result.
func closest(readers []object, sent object, ifNone string, compare func(reader object) findings) findings {
	var results []findings
	for _, reader := range readers {
		if t := typeOf(reader); t == anyType || t == typeOf(sent) || t == "number" && typeOf(sent) == "integer" {
			results = append(results, compare(reader))
		}
	}
	if results == nil {
		return findings{ifNone}
	}
	return slices.MinFunc(results, func(a, b findings) int { return len(a) - len(b) })
}

// accepted checks that now takes every value that old took.
func (c documents) accepted(where string, old, now object) findings {
	f := limits(where, old, now)
	if typeOf(now) == anyType {
		return f
	}
	for _, name := range lacking(asList(old["required"]), asList(now["required"])) {
		f.add(fmt.Sprint(where, ".", name), "is now required")
	}
	if old["additionalProperties"] != false && now["additionalProperties"] == false {
		f.add(where, "no longer takes other fields")
	}
	return append(f, c.parts(where, request, old, now)...)
}

// guaranteed checks that now promises all that old did.
func (c documents) guaranteed(where string, old, now object) (f findings) {
	for _, name := range lacking(asList(now["required"]), asList(old["required"])) {
		if asObject(now["properties"])[fmt.Sprint(name)] != nil {
			f.add(fmt.Sprint(where, ".", name), "is no longer guaranteed")
		}
	}
	if typeOf(old) == "string" && old["format"] != nil && old["format"] != now["format"] {
		f.add(where, "is no longer a %s", old["format"])
	}
	return slices.Concat(f, lostValues(where, old, now), c.parts(where, reply, old, now))
}

// parts compares the fields of an object, the values of a map and the items of a list.
func (c documents) parts(where string, way direction, old, now object) (f findings) {
	before, after := asObject(old["properties"]), asObject(now["properties"])
	for _, name := range names(before) {
		switch {
		case after[name] == nil:
			f.add(where+"."+name, "is gone")
		case way == request && asObject(before[name])["readOnly"] == true:
			// The release ignored this field, so it only has to stay allowed.
		case way == request && asObject(after[name])["readOnly"] == true:
			f.add(where+"."+name, "is now ignored")
		default:
			f = append(f, c.schema(where+"."+name, way, before[name], after[name])...)
		}
	}
	for _, keyword := range []string{"items", "additionalProperties"} {
		if old[keyword] != false && now[keyword] != false && (old[keyword] != nil || now[keyword] != nil) {
			f = append(f, c.schema(where+"[]", way, old[keyword], now[keyword])...)
		}
	}
	return f
}

func lostValues(where string, old, now object) (f findings) {
	if now["enum"] == nil {
		return nil
	}
	for _, value := range lacking(asList(now["enum"]), asList(old["enum"])) {
		if value != nil { // null is compared as a type
			f.add(where, "the value %s is gone", show(value))
		}
	}
	return f
}

// lacking returns those of wanted that are not in held.
func lacking(held, wanted []any) []any {
	return slices.DeleteFunc(slices.Clone(wanted), func(want any) bool {
		return slices.ContainsFunc(held, func(have any) bool { return reflect.DeepEqual(have, want) })
	})
}
