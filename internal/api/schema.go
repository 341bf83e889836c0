package api

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/sealpost/sealpost/internal/input"
)

const schemaPrefix = "#/components/schemas/"

var timeType = reflect.TypeFor[time.Time]()

// schemas derives JSON Schemas from Go types and their tags. huma does it for everything but
// structs, which follow package input's rules in a request and stay open to new fields in a reply.
type schemas struct {
	huma.Registry
	survey
	request bool
	// named holds the type behind each component, to catch two with one name.
	named map[string]reflect.Type
}

// Schema implements huma.Registry.
func (s schemas) Schema(t reflect.Type, _ bool, _ string) *huma.Schema {
	base := t
	if t.Kind() == reflect.Pointer {
		base = t.Elem()
	}
	switch {
	case base == timeType && s.request:
		return &huma.Schema{AnyOf: []*huma.Schema{
			{Type: huma.TypeString, Format: "date-time"},
			{Type: huma.TypeString, Format: "date"},
			{Type: huma.TypeNumber, Minimum: new(0.0), Description: "Unix seconds."},
		}}
	case base == timeType || base.Kind() != reflect.Struct:
		return huma.SchemaFromType(s, t)
	}
	name := schemaName(base)
	if s.request && s.inReplies[base] { // what must be given differs from what is always returned
		name += "Input"
	}
	if known, ok := s.named[name]; !ok {
		s.named[name] = base
		s.Map()[name] = s.object(base, nil)
	} else if known != base {
		panic(fmt.Sprintf("api: %s and %s would both be the schema %s", known, base, name))
	}
	return &huma.Schema{Ref: schemaPrefix + name}
}

// revealing describes a struct in the one reply that also has the named fields, such as a secret.
func (s schemas) revealing(t reflect.Type, fields []string) *huma.Schema {
	name := "Created" + schemaName(t)
	s.Map()[name] = s.object(t, fields)
	return &huma.Schema{Ref: schemaPrefix + name}
}

// field describes a field of a struct, with a reference in the place of a list of words.
func (s schemas) field(owner reflect.Type, field reflect.StructField) *huma.Schema {
	schema := huma.SchemaFromField(s, field, "")
	name := enumName(owner, field)
	switch {
	case s.enums[name] == nil && field.Tag.Get("enumName") != "":
		panic(fmt.Sprintf("api: %s.%s refers to %s, whose words no field gives", owner, field.Name, name))
	case s.enums[name] == nil || elementOf(field.Type).Kind() != reflect.String:
	case schema.Items != nil:
		schema.Items = &huma.Schema{Ref: schemaPrefix + name}
	default:
		return &huma.Schema{Ref: schemaPrefix + name, Description: schema.Description, Default: schema.Default}
	}
	return schema
}

// object describes a struct. In a request, only the fields in required or tagged so must be given.
// A reply has a withheld field only if it is in required.
func (s schemas) object(t reflect.Type, required []string) *huma.Schema {
	object := &huma.Schema{Type: huma.TypeObject, Properties: map[string]*huma.Schema{}}
	if s.request {
		object.AdditionalProperties = false
	}
	for _, m := range input.Members(t, "json") {
		named := slices.Contains(required, m.Name)
		if !s.request && !named && slices.Contains(s.withheld[t], m.Name) {
			continue
		}
		if value := input.PatchValue(m.Field.Type); value != nil {
			m.Field.Type = value
		}
		property := s.field(t, m.Field)
		if initial := m.Field.Tag.Get("initial"); initial != "" { // not JSON Schema's default, which clients would send in a PATCH
			property.Description += " The default is " + initial + "."
		}
		needed := named || !strings.Contains(m.Field.Tag.Get("json"), ",omit")
		nullable := needed && (property.Nullable || m.Field.Type.Kind() == reflect.Pointer) && m.Field.Tag.Get("nullable") != "false"
		if s.request {
			needed = named || m.Field.Tag.Get("required") == "true"
			nullable = !needed
			refuseBlanks(property, needed)
		}
		object.Properties[m.Name] = withNull(property, nullable)
		if needed {
			object.Required = append(object.Required, m.Name)
		}
	}
	return object
}

// refuseBlanks states what holds in every request: a list has no empty text in it, and a required
// text or list is not empty.
func refuseBlanks(schema *huma.Schema, required bool) {
	if schema.Items != nil && schema.Items.Type == huma.TypeString {
		schema.Items.MinLength = new(1)
	}
	switch {
	case required && schema.Type == huma.TypeString:
		schema.MinLength = new(1)
	case required && schema.Type == huma.TypeArray:
		schema.MinItems = new(1)
	}
}

// withNull makes a schema accept null, or not.
func withNull(schema *huma.Schema, nullable bool) *huma.Schema {
	schema.Nullable = nullable && schema.Type != ""
	null := &huma.Schema{Type: "null"}
	switch {
	case !nullable:
	case schema.Ref != "":
		return &huma.Schema{Description: schema.Description, AnyOf: []*huma.Schema{{Ref: schema.Ref}, null}}
	case schema.AnyOf != nil:
		schema.AnyOf = append(schema.AnyOf, null)
	}
	return schema
}
