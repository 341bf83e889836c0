package sdk

import "reflect"

// Field is one part of a change. Its zero value keeps what is stored.
type Field[T any] struct {
	given bool
	value *T
}

// Set returns a Field that replaces what is stored.
func Set[T any](value T) Field[T] { return Field[T]{true, &value} }

// Reset returns a Field that restores the default.
func Reset[T any]() Field[T] { return Field[T]{given: true} }

// MarshalJSON implements json.Marshaler. A nil list is an empty one: as null it would reset the
// field, and so turn "no accounts" into "all accounts".
func (f Field[T]) MarshalJSON() ([]byte, error) {
	if f.value != nil {
		if v := reflect.ValueOf(f.value).Elem(); v.Kind() == reflect.Slice && v.IsNil() {
			return []byte("[]"), nil
		}
	}
	return marshal(f.value)
}
