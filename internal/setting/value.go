package setting

import (
	"fmt"
	"reflect"
	"strconv"

	"github.com/sealpost/sealpost/internal/fault"
)

// In this file, sub is a *subscriptions.Subscription and change a *subscriptions.Change. That package
// imports this one, so their types cannot be named here.

func (s Setting) field(sub any) reflect.Value {
	v := reflect.ValueOf(sub).Elem()
	for _, name := range s.path {
		v = v.FieldByName(name)
	}
	return v
}

// Pointer returns the address of the setting's value in sub.
func (s Setting) Pointer(sub any) any { return s.field(sub).Addr().Interface() }

// Text returns the setting's value in sub, or "" if it is off or has none.
func (s Setting) Text(sub any) string {
	v := reflect.Indirect(s.field(sub))
	switch {
	case !v.IsValid() || s.IsSwitch() && !v.Bool():
		return ""
	case s.IsSwitch():
		return switchedOn
	case s.Kind == reflect.Float64:
		return strconv.FormatFloat(v.Float(), 'f', -1, 64)
	}
	return fmt.Sprint(v)
}

// Reset gives the setting its default in sub.
func (s Setting) Reset(sub any) {
	if s.Initial == "" {
		s.field(sub).SetZero()
		return
	}
	value, err := s.parse(s.Initial)
	if err != nil {
		panic("setting: the default of " + err.Error())
	}
	s.store(sub, value)
}

func (s Setting) store(sub, value any) {
	field := s.field(sub)
	if field.Kind() == reflect.Pointer { // to a new value, because a copy of sub may share the old one
		field.Set(reflect.New(field.Type().Elem()))
	}
	reflect.Indirect(field).Set(reflect.ValueOf(value))
}

// Apply makes in sub the change to this setting, if there is one. Null resets a setting, and also
// all settings within an object.
func (s Setting) Apply(sub, change any) error {
	v := reflect.ValueOf(change).Elem()
	for _, name := range s.path {
		switch v = v.FieldByName(name); {
		case !v.FieldByName("Present").Bool():
			return nil
		case v.FieldByName("Null").Bool():
			s.Reset(sub)
			return nil
		}
		v = v.FieldByName("Value")
	}
	value, err := s.check(v.Interface())
	if err == nil {
		s.store(sub, value)
	}
	return err
}

// Read puts a typed value into change. An empty text resets the setting.
func (s Setting) Read(change any, text string) *fault.Error {
	var field reflect.Value
	v := reflect.ValueOf(change).Elem()
	for _, name := range s.path {
		field = v.FieldByName(name)
		field.FieldByName("Present").SetBool(true)
		v = field.FieldByName("Value")
	}
	if text == "" && !s.IsSwitch() {
		field.FieldByName("Null").SetBool(true)
		return nil
	}
	value, err := s.parse(text)
	if err == nil {
		v.Set(reflect.ValueOf(value))
	}
	return err
}
