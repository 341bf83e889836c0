// Package setting reads the declaration of a subscription's simple settings: those that are one
// number, one word of a list, or a switch. A setting is declared by the tags of its field in
// subscriptions.Change:
//
//	label             its name in the console; a field with a label is a simple setting
//	doc               what it does, in one sentence
//	initial           its default ("on" for a switch); without one it is off, or has no value
//	minimum, maximum  the limits of a number, and unit what it counts
//	choices           the words that it may be, separated by commas
//
// The field of the same name in subscriptions.Subscription holds its value, as a pointer if it may
// have none. Defaults, checks, storage, the API's schema, the console's form and the command line's
// help all follow from that.
package setting

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
)

// switchedOn is the text of a switch that is on, as a browser sends it.
const switchedOn = "on"

// Setting is one simple setting.
type Setting struct {
	// Name is the API's, such as "ordered" or "retry.max_attempts".
	Name                      string
	Label, Doc, Initial, Unit string
	Minimum, Maximum          string
	Choices                   []string
	// Kind is Int, Float64, String or Bool.
	Kind reflect.Kind
	// path has the Go names of the fields that lead to it.
	path []string
}

// Of returns the settings that the type Change declares, in the order of its fields.
func Of[Change any]() []Setting { return declared(reflect.TypeFor[Change](), "", nil) }

func declared(t reflect.Type, prefix string, path []string) (settings []Setting) {
	for _, m := range input.Members(t, "json") {
		value, path := input.PatchValue(m.Field.Type), append(slices.Clone(path), m.Field.Name)
		if value.Kind() == reflect.Struct {
			settings = append(settings, declared(value, prefix+m.Name+".", path)...)
		} else if tag := m.Field.Tag; tag.Get("label") != "" {
			settings = append(settings, Setting{
				Name: prefix + m.Name, Label: tag.Get("label"), Doc: tag.Get("doc"), Initial: tag.Get("initial"),
				Unit: tag.Get("unit"), Minimum: tag.Get("minimum"), Maximum: tag.Get("maximum"),
				Choices: strings.FieldsFunc(tag.Get("choices"), func(r rune) bool { return r == ',' }),
				Kind:    value.Kind(), path: path,
			})
		}
	}
	return settings
}

// IsSwitch reports whether the setting is on or off.
func (s Setting) IsSwitch() bool { return s.Kind == reflect.Bool }

// Limits returns what the setting may be, such as "1 to 60 seconds". It is "" for a switch.
func (s Setting) Limits() string {
	if s.Maximum == "" {
		last := max(len(s.Choices)-1, 0)
		return strings.TrimPrefix(strings.Join(s.Choices[:last], ", ")+" or "+strings.Join(s.Choices[last:], ""), " or ")
	}
	return strings.TrimSpace(s.Minimum + " to " + s.Maximum + " " + s.Unit)
}

// Help returns the description with the limits and the default.
func (s Setting) Help() string {
	if s.IsSwitch() {
		return s.Doc
	}
	return fmt.Sprintf("%s It takes %s; the default is %s.", s.Doc, s.Limits(), cmp.Or(s.Initial, "none"))
}

// parse reads a value of the setting's kind, without checking its limits.
func (s Setting) parse(text string) (any, *fault.Error) {
	switch s.Kind {
	case reflect.Int:
		n, err := strconv.Atoi(text)
		if err != nil {
			return nil, fault.Invalid(s.Name, "must be a whole number, in digits alone")
		}
		return n, nil
	case reflect.Float64:
		x, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return nil, fault.Invalid(s.Name, "must be a number such as 10 or 0.5")
		}
		return x, nil
	case reflect.Bool:
		return text == switchedOn, nil
	}
	return text, nil
}

// check returns the value as it is stored, or what is wrong with it.
func (s Setting) check(value any) (any, error) {
	least, _ := strconv.ParseFloat(s.Minimum, 64)
	most, _ := strconv.ParseFloat(s.Maximum, 64)
	switch v := value.(type) {
	case int:
		if float64(v) < least || float64(v) > most {
			return nil, fault.Invalid(s.Name, "must be a whole number from %s to %s", s.Minimum, s.Maximum)
		}
	case float64:
		if within := v >= least && v <= most; !within { // NaN is not
			return nil, fault.Invalid(s.Name, "must be between %s and %s, or null for %s", s.Minimum, s.Maximum, cmp.Or(s.Initial, "no limit"))
		}
	case string:
		if value = strings.ToLower(strings.TrimSpace(v)); !slices.Contains(s.Choices, value.(string)) {
			return nil, fault.Invalid(s.Name, "must be one of: %s", strings.Join(s.Choices, ", "))
		}
	}
	return value, nil
}
