package main

import (
	"encoding/json"
	"maps"
	"path"
	"slices"
	"strings"
)

// document is the part of OpenAPI that Sealpost's document uses.
type document struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	OperationID, Summary, Description string
	Security                          []any
	Parameters                        []parameter
	RequestBody                       body
	Responses                         map[string]body
	TimeoutSeconds                    int `json:"x-timeout-seconds"`
}

type parameter struct {
	Name, In, Description string
	Required              bool
	Schema                schema
}

type body struct {
	Content map[string]struct{ Schema *schema }
}

func (b body) json() *schema { return b.Content["application/json"].Schema }

// success returns the first response with a 2xx status.
func (op operation) success() body {
	return op.Responses[slices.Min(slices.Collect(maps.Keys(op.Responses)))]
}

type schema struct {
	Ref                  string `json:"$ref"`
	Type                 typeNames
	Format, Description  string
	Enum, Required       []string
	AnyOf                []*schema
	Items                *schema
	Properties           map[string]*schema
	AdditionalProperties json.RawMessage
	ReadOnly             bool
}

// typeNames is one name or a list of them.
type typeNames []string

func (t *typeNames) UnmarshalJSON(text []byte) error {
	if text[0] != '[' {
		text = slices.Concat([]byte("["), text, []byte("]"))
	}
	return json.Unmarshal(text, (*[]string)(t))
}

// name returns that of the schema referred to, or "".
func (s *schema) name() string {
	if s == nil || s.Ref == "" {
		return ""
	}
	return path.Base(s.Ref)
}

// isInput reports whether the object is one that callers write. Only those refuse unknown fields.
func (s *schema) isInput() bool { return string(s.AdditionalProperties) == "false" }

// isTime reports whether the schema is that of a time in a request, which has several forms.
func (s *schema) isTime() bool { return len(s.AnyOf) > 1 && s.AnyOf[0].Format == "date-time" }

// values returns the schema of a map's values.
func (s *schema) values() *schema {
	var values schema
	_ = json.Unmarshal(s.AdditionalProperties, &values) // without one, they can be anything
	return &values
}

type field struct {
	*schema
	name     string
	required bool
}

// fields puts the required ones first, and leaves out those that the server ignores.
func (s *schema) fields() (fields []field) {
	names := slices.Clone(s.Required)
	for _, name := range slices.Sorted(maps.Keys(s.Properties)) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for i, name := range names {
		if property := s.Properties[name]; !property.ReadOnly || !s.isInput() {
			fields = append(fields, field{property, name, i < len(s.Required)})
		}
	}
	return fields
}

// notation is how a language writes types. Each form of list and map has a %s for the type of its values.
type notation struct {
	simple                    map[string]string
	anything, list, mapOfText string
}

// write returns the type that a schema describes.
func (n notation) write(s *schema) string {
	if s.Ref != "" {
		return s.name()
	}
	var choices []string
	alternatives := s.AnyOf
	if s.isTime() {
		choices = []string{"Time"}
		alternatives = slices.DeleteFunc(slices.Clone(alternatives), func(s *schema) bool { return s.Type[0] != "null" })
	}
	for _, alternative := range alternatives {
		choices = append(choices, n.write(alternative))
	}
	for _, name := range s.Type {
		switch name {
		case "array":
			choices = append(choices, strings.Replace(n.list, "%s", n.write(s.Items), 1))
		case "object":
			choices = append(choices, strings.Replace(n.mapOfText, "%s", n.write(s.values()), 1))
		default:
			choices = append(choices, n.simple[name])
		}
	}
	if choices == nil {
		return n.anything
	}
	return strings.Join(choices, " | ")
}

// wrap breaks text into lines that fit beside the indent and marks of a comment.
func wrap(text string) (lines []string) {
	const width = 104
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
