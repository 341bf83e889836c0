package input

import (
	"fmt"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

const maxParameterLength = 2000

// Query reads a query string into the struct that target points to, by its `query` tags. An unknown
// parameter is refused, and so is a repeated one unless its field is a []string. An empty value
// counts as absent, except in a []string. An int is held to its `minimum` and `maximum` tags.
func Query(raw string, target any) error {
	if raw == "" {
		return nil
	}
	values, err := url.ParseQuery(raw)
	if err != nil {
		return fault.New(fault.InvalidRequest, "the query string cannot be read; write %% as %%25 and ; as %%3B")
	}
	v := reflect.ValueOf(target).Elem()
	members := Members(v.Type(), "query")
	for _, name := range slices.Sorted(maps.Keys(values)) {
		i := slices.IndexFunc(members, func(m Member) bool { return m.Name == name })
		if i < 0 {
			return fault.Invalid(shown(name), "unknown query parameter; %s", choices("parameters", members))
		}
		if err := setParameter(v.FieldByIndex(members[i].Field.Index), members[i], values[name]); err != nil {
			return err
		}
	}
	return nil
}

func setParameter(v reflect.Value, m Member, texts []string) error {
	for _, text := range texts {
		if err := fault.CheckText(m.Name, text, maxParameterLength); err != nil {
			return err
		}
	}
	text := strings.TrimSpace(texts[0])
	switch {
	case v.Kind() == reflect.Slice:
		v.Set(reflect.ValueOf(texts))
	case len(texts) > 1:
		return errTwice.At(m.Name)
	case text == "":
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Int:
		low, lowErr := strconv.Atoi(m.Field.Tag.Get("minimum"))
		high, highErr := strconv.Atoi(m.Field.Tag.Get("maximum"))
		if lowErr != nil || highErr != nil {
			panic(fmt.Sprintf("input: the parameter %s needs minimum and maximum tags", m.Name))
		}
		n, err := strconv.Atoi(text)
		if err != nil || n < low || n > high {
			return fault.Invalid(m.Name, "must be a whole number between %d and %d", low, high)
		}
		v.SetInt(int64(n))
	case v.Type() == timeType:
		t, err := Time(m.Name, text)
		v.Set(reflect.ValueOf(t))
		return err
	default:
		panic(fmt.Sprintf("input: cannot read a parameter into %s", v.Type()))
	}
	return nil
}
