// Package patch tells a field that was left out of a request from one that was set to null.
package patch

import (
	"bytes"
	"encoding/json"
)

// Field is one optional member of a request. The zero value is "left out".
type Field[T any] struct {
	// Present is true if the request names the field, even as null.
	Present bool
	Null    bool
	Value   T
}

// Set returns a Field that holds value.
func Set[T any](value T) Field[T] { return Field[T]{Present: true, Value: value} }

// Reset returns a Field that is null.
func Reset[T any]() Field[T] { return Field[T]{Present: true, Null: true} }

// Given reports whether the field holds a value.
func (f Field[T]) Given() bool { return f.Present && !f.Null }

// Apply returns current if the field was left out, fallback if it is null, and else its value.
func (f Field[T]) Apply(current, fallback T) T {
	switch {
	case !f.Present:
		return current
	case f.Null:
		return fallback
	}
	return f.Value
}

// UnmarshalJSON implements json.Unmarshaler.
func (f *Field[T]) UnmarshalJSON(data []byte) error {
	*f = Field[T]{Present: true, Null: bytes.Equal(data, []byte("null"))}
	if f.Null {
		return nil
	}
	return json.Unmarshal(data, &f.Value)
}
