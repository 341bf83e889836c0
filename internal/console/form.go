package console

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/patch"
)

// form holds a form's values as they were typed, and what is wrong with them. Fields have the names
// that the API gives them, so that a fault finds its field.
type form struct {
	values url.Values
	faults map[string]string
	first  *fault.Error
	// shown are the fields that the page has drawn, for [form.Rest].
	shown map[string]bool
}

func newForm(values url.Values) *form {
	return &form{values: values, faults: map[string]string{}, shown: map[string]bool{}}
}

func (f *form) refuse(e *fault.Error) {
	f.first = cmp.Or(f.first, e)
	f.faults[e.Field] = cmp.Or(f.faults[e.Field], e.Message)
}

// err returns the first fault found in reading the form.
func (f *form) err() error {
	if f.first == nil {
		return nil
	}
	return f.first
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// exact returns a value with its spaces, and with the line ends that browsers rewrite made plain.
func (f *form) exact(name string) string { return lineEnds.Replace(f.values.Get(name)) }

func (f *form) text(name string) string { return strings.TrimSpace(f.exact(name)) }

// optional returns nil for a blank field.
func (f *form) optional(name string) *int {
	text := f.text(name)
	if text == "" {
		return nil
	}
	n, err := strconv.Atoi(text)
	if err != nil {
		f.refuse(fault.Invalid(name, "must be a whole number, in digits alone"))
	}
	return &n
}

// number resets the setting if its field is blank.
func (f *form) number(name string) patch.Field[int] {
	if n := f.optional(name); n != nil {
		return patch.Set(*n)
	}
	return patch.Reset[int]()
}

// The layouts in which a datetime-local field sends its value.
const (
	localMinutes = "2006-01-02T15:04"
	localSeconds = "2006-01-02T15:04:05"
)

// time reads what the API reads, and also a time without a zone, as UTC. A datetime-local field
// sends UTC even while the script shows it in the reader's own zone. The value is rewritten so that
// such a field can show it.
func (f *form) time(name string) time.Time {
	text := f.text(name)
	if text == "" {
		return time.Time{}
	}
	for _, layout := range []string{localMinutes, localSeconds} {
		if t, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
			text = t.Format(time.RFC3339Nano)
		}
	}
	t, err := input.Time(name, text)
	if err != nil {
		f.refuse(fault.As(err))
		return time.Time{}
	}
	f.values.Set(name, t.Format(localSeconds))
	return t
}

// field is what the templates need to draw one control.
type field struct {
	Name, Label, Value, Fault string
	// With holds the options that the "field" template knows, such as hint and type.
	With map[string]string
	// Choices make the control a list to choose from.
	Choices []choice
}

type choice struct{ Value, Label string }

// Field describes a control. The options come as pairs of a name and a value.
func (f *form) Field(name, label string, options ...string) field {
	with := map[string]string{}
	for pair := range slices.Chunk(options, 2) {
		with[pair[0]] = pair[1]
	}
	return field{Name: name, Label: label, Value: f.exact(name), Fault: f.Fault(name), With: with}
}

// Of gives the control choices. A value that is not among them is added, so that it is not lost.
func (c field) Of(choices []choice) field {
	c.Choices = choices
	if c.Value != "" && !slices.ContainsFunc(choices, func(known choice) bool { return known.Value == c.Value }) {
		c.Choices = append(slices.Clone(choices), choice{c.Value, c.Value})
	}
	return c
}

// Fault returns what is wrong with a field, which the page must then show.
func (f *form) Fault(name string) string {
	f.shown[name] = true
	return sentence(f.faults[name])
}

// Rest returns the faults that belong to no field drawn so far.
func (f *form) Rest() (rest []string) {
	for name, message := range f.faults {
		if !f.shown[name] {
			rest = append(rest, sentence((&fault.Error{Field: name, Message: message}).Error()))
		}
	}
	slices.Sort(rest)
	return rest
}

// Has reports whether a checkbox is ticked.
func (f *form) Has(name, value string) bool { return slices.Contains(f.values[name], value) }

// Value returns a field as it was typed.
func (f *form) Value(name string) string { return f.exact(name) }

// Uses reports whether any of the fields has a value or a fault.
func (f *form) Uses(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return f.text(name) != "" || f.faults[name] != "" })
}

// Refused reports whether anything is wrong.
func (f *form) Refused() bool { return f.first != nil }
