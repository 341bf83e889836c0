package input

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

// Options adjust [JSON]. The zero value is the default.
type Options struct {
	// Ignore names the read-only members of the outermost object, which are skipped.
	Ignore []string
	// Lenient skips unknown members at every level, where they would be refused.
	Lenient bool
	// MaxItems is the length past which a list is TOO_LARGE; 0 means no limit.
	MaxItems int
	// LinesBefore and ColumnsBefore say where the text starts, if it is part of a larger one.
	LinesBefore, ColumnsBefore int
}

// JSON reads text, as [Text] returned it, into the struct that target points to. Blank text is an
// empty object. Unlike encoding/json it refuses unknown members, names in the wrong letter case
// and members given twice, at every level.
//
// A json.RawMessage receives a slice of text, "null" included, and a patch.Field tells null from
// absent; for any other field null is the same as absent. A time.Time takes what [Time] reads.
func JSON(text []byte, target any, opts Options) error {
	d := decoder{scanner{text: text, linesBefore: opts.LinesBefore, columnsBefore: opts.ColumnsBefore}, opts.MaxItems, opts.Lenient}
	var err *fault.Error
	switch c := d.peek(); {
	case c == '{':
		err = d.object(reflect.ValueOf(target).Elem(), opts.Ignore)
	case d.pos < len(text):
		err = d.expected("'{'")
		err.Message += "; the body must be a JSON object"
	}
	if d.peek(); err == nil && d.pos < len(text) {
		err = d.expected("the end of the body after one object")
	}
	if err != nil {
		return err
	}
	return nil
}

// Value checks that text, as [Text] returned it, is one JSON value.
func Value(text []byte) error {
	s := scanner{text: text}
	if err := s.skip(MaxDepth); err != nil {
		return err
	}
	if s.peek(); s.pos < len(text) {
		return s.expected("nothing more after one value")
	}
	return nil
}

var (
	errTwice = fault.New(fault.InvalidRequest, "is given twice")
	errRange = fault.New(fault.InvalidRequest, "is out of range")
)

type decoder struct {
	scanner
	maxItems int
	lenient  bool
}

func (d *decoder) value(v reflect.Value) *fault.Error {
	t, c := v.Type(), d.peek()
	switch {
	case t == rawType:
		start := d.pos
		err := d.skip(MaxDepth)
		v.SetBytes(d.text[start:d.pos:d.pos])
		return err
	case t == timeType:
		return d.time(v)
	case t.Kind() == reflect.Struct && PatchValue(t) != nil:
		v.FieldByName("Present").SetBool(true)
		if c == 'n' {
			v.FieldByName("Null").SetBool(true)
			return d.word("null")
		}
		return d.value(v.FieldByName("Value"))
	}
	switch t.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(t.Elem()))
		return d.value(v.Elem())
	case reflect.String:
		text, err := d.string()
		v.SetString(text)
		return err
	case reflect.Bool:
		if c != 't' && c != 'f' {
			return d.mismatch("true or false")
		}
		v.SetBool(c == 't')
		return d.skip(0)
	case reflect.Int, reflect.Int32, reflect.Int64:
		return d.integer(v)
	case reflect.Float64:
		return d.float(v)
	case reflect.Slice:
		return d.list(v)
	case reflect.Map:
		return d.dictionary(v)
	case reflect.Struct:
		return d.object(v, nil)
	default:
		panic(fmt.Sprintf("input: cannot decode into %s", t))
	}
}

// mismatch reports that the next value is not what was wanted, unless it is not JSON at all.
func (d *decoder) mismatch(wanted string) *fault.Error {
	kinds := map[byte]string{'"': "a string", '{': "an object", '[': "a list", 't': "true", 'f': "false", 'n': "null"}
	found, ok := kinds[d.peek()]
	if !ok {
		found = "a number"
	}
	if err := d.skip(MaxDepth); err != nil {
		return err
	}
	return fault.New(fault.InvalidRequest, "must be %s, not %s", wanted, found)
}

func (d *decoder) string() (string, *fault.Error) {
	if d.peek() != '"' {
		return "", d.mismatch("a string")
	}
	start := d.pos
	escaped, err := d.skipString()
	if err != nil {
		return "", err
	}
	return unquote(d.text[start:d.pos], escaped)
}

func (d *decoder) number(wanted string) (string, *fault.Error) {
	if c := d.peek(); c != '-' && c-'0' > 9 {
		return "", d.mismatch(wanted)
	}
	start := d.pos
	err := d.skipNumber()
	return string(d.text[start:d.pos]), err
}

// integer takes 5.0 and 1e3 too, as languages with one number type write them.
func (d *decoder) integer(v reflect.Value) *fault.Error {
	digits, err := d.number("a whole number")
	if err != nil {
		return err
	}
	n, _ := strconv.ParseFloat(digits, 64) // out of range gives an infinity
	switch {
	case n != math.Trunc(n):
		return fault.New(fault.InvalidRequest, "must be a whole number")
	case math.Abs(n) >= 1<<53 || v.OverflowInt(int64(n)):
		return errRange
	}
	v.SetInt(int64(n))
	return nil
}

func (d *decoder) float(v reflect.Value) *fault.Error {
	digits, err := d.number("a number")
	if err != nil {
		return err
	}
	n, rangeErr := strconv.ParseFloat(digits, 64)
	if rangeErr != nil {
		return errRange
	}
	v.SetFloat(n)
	return nil
}

func (d *decoder) time(v reflect.Value) *fault.Error {
	var text string
	var err *fault.Error
	if d.peek() == '"' {
		text, err = d.string()
	} else {
		text, err = d.number("a time")
	}
	if err != nil {
		return err
	}
	t, err := parseTime(text)
	v.Set(reflect.ValueOf(t))
	return err
}

func (d *decoder) list(v reflect.Value) *fault.Error {
	if d.peek() != '[' {
		return d.mismatch("a list")
	}
	d.pos++
	v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	for i := 0; ; i++ {
		if more, err := d.next(']', i == 0); !more {
			return err
		}
		if d.maxItems > 0 && i == d.maxItems {
			return fault.New(fault.TooLarge, "holds more than %d items", d.maxItems)
		}
		v.Grow(1)
		v.SetLen(i + 1)
		if err := d.value(v.Index(i)); err != nil {
			return within(fmt.Sprintf("[%d]", i), err)
		}
	}
}

func (d *decoder) dictionary(v reflect.Value) *fault.Error {
	if d.peek() != '{' {
		return d.mismatch("an object")
	}
	d.pos++
	v.Set(reflect.MakeMap(v.Type()))
	for first := true; ; first = false {
		name, more, err := d.member(first)
		if !more {
			return err
		}
		key, item := reflect.ValueOf(string(name)), reflect.New(v.Type().Elem()).Elem()
		if v.MapIndex(key).IsValid() {
			return within(shown(string(name)), errTwice)
		}
		if err := d.value(item); err != nil {
			return within(shown(string(name)), err)
		}
		v.SetMapIndex(key, item)
	}
}

func (d *decoder) object(v reflect.Value, ignore []string) *fault.Error {
	if d.peek() != '{' {
		return d.mismatch("an object")
	}
	d.pos++
	members := membersOf(v.Type())
	var seen uint64
	for first := true; ; first = false {
		name, more, err := d.member(first)
		if !more {
			return err
		}
		switch i := slices.IndexFunc(members, func(m Member) bool { return m.Name == string(name) }); {
		case i < 0 && (d.lenient || slices.Contains(ignore, string(name))):
			err = d.skip(MaxDepth)
		case i < 0:
			err = fault.New(fault.InvalidRequest, "unknown field; %s", choices("fields", members))
		case seen&(1<<i) != 0:
			err = errTwice
		default:
			seen |= 1 << i
			err = d.field(v.FieldByIndex(members[i].Field.Index))
		}
		if err != nil {
			return within(shown(string(name)), err)
		}
	}
}

func (d *decoder) field(v reflect.Value) *fault.Error {
	if d.peek() == 'n' && v.Type() != rawType && PatchValue(v.Type()) == nil {
		return d.word("null")
	}
	return d.value(v)
}

// member moves to the value of an object's next member and returns its name.
func (d *decoder) member(first bool) (name []byte, more bool, _ *fault.Error) {
	if more, err := d.next('}', first); !more {
		return nil, false, err
	}
	quoted, escaped, err := d.name()
	if err != nil {
		return nil, false, err
	}
	if !escaped {
		return quoted[1 : len(quoted)-1], true, nil
	}
	text, err := unquote(quoted, true)
	return []byte(text), err == nil, err
}

// within returns a copy of err that lies inside the member or list item called step.
func within(step string, err *fault.Error) *fault.Error {
	placed := err.At(step)
	if strings.HasPrefix(err.Field, "[") {
		placed.Field = step + err.Field
	}
	return placed
}
