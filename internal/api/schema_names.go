package api

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/sealpost/sealpost/internal/input"
)

// survey is what has to be known of all the routes' types before any one of them is described.
//
// Every list of words is a named schema, which fields refer to. A field's enum or choices tag gives the
// words. The name is that of its struct and its own, as in TenantStatus, unless an enumName tag gives
// another. A field that comes to the same name is the same list and needs no words of its own, so
// TenantInput.Status follows Tenant.Status.
type survey struct {
	enums map[string][]string
	// inReplies and inRequests hold the structs that are used there.
	inReplies, inRequests map[reflect.Type]bool
	// withheld has the fields of a struct that only a route which reveals them returns.
	withheld map[reflect.Type][]string
}

// surveyOf starts from the lists that no tag gives.
func surveyOf(routes []*route, enums map[string][]string) survey {
	s := survey{enums, map[reflect.Type]bool{}, map[reflect.Type]bool{}, map[reflect.Type][]string{}}
	s.visit(reflect.TypeFor[health](), "json", s.inReplies)
	for _, rt := range routes {
		s.visit(rt.reply, "json", s.inReplies)
		s.visit(rt.body, "json", s.inRequests)
		s.visit(rt.query, "query", s.inRequests)
		s.withheld[rt.reply] = append(s.withheld[rt.reply], rt.reveals...)
	}
	return s
}

func (s survey) visit(t reflect.Type, tag string, seen map[reflect.Type]bool) {
	if t = elementOf(t); t.Kind() != reflect.Struct || seen[t] {
		return
	}
	seen[t] = true
	for _, m := range input.Members(t, tag) {
		s.visit(m.Field.Type, tag, seen)
		list := cmp.Or(m.Field.Tag.Get("enum"), m.Field.Tag.Get("choices"))
		if list == "" {
			continue
		}
		name, words := enumName(t, m.Field), strings.Split(list, ",")
		if known, ok := s.enums[name]; ok && !slices.Equal(known, words) {
			panic(fmt.Sprintf("api: %s.%s makes %s the words %s, and another field makes it %s", t, m.Field.Name, name, words, known))
		}
		s.enums[name] = words
	}
}

// elementOf looks through pointers, lists, maps and the fields of a change.
func elementOf(t reflect.Type) reflect.Type {
	if value := input.PatchValue(t); value != nil {
		return elementOf(value)
	}
	if kind := t.Kind(); kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map {
		return elementOf(t.Elem())
	}
	return t
}

// enumName returns the name that a field's list of words has, if it has one.
func enumName(owner reflect.Type, field reflect.StructField) string {
	if embedded := field.Index[:len(field.Index)-1]; len(embedded) > 0 {
		owner = elementOf(owner.FieldByIndex(embedded).Type)
	}
	subject := schemaName(owner)
	for _, role := range []string{"Change", "Input", "Query"} {
		subject = strings.TrimSuffix(subject, role)
	}
	return cmp.Or(field.Tag.Get("enumName"), subject+field.Name)
}

// fullNames replace the names of types that say enough only inside their own package.
var fullNames = map[string]string{"Change": "SubscriptionChange", "Detail": "DeliveryDetail"}

// schemaName turns page.Page[access.Key] into KeyPage.
func schemaName(t reflect.Type) string {
	name := huma.DefaultSchemaNamer(t, "")
	if item, ok := strings.CutPrefix(name, "Page"); ok {
		return item + "Page"
	}
	return cmp.Or(fullNames[name], name)
}
