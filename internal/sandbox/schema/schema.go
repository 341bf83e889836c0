// Package schema compiles and applies JSON Schemas. The validator has no bound on its time or
// memory, so only a sandbox process may call this package.
package schema

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const schemaURL = "sealpost:///schema"

// noLoader keeps a $ref from reaching the network or the disk. The standard meta-schemas are
// built into the library and need no loader.
type noLoader struct{}

func (noLoader) Load(string) (any, error) { return nil, errors.ErrUnsupported }

// Schema is a compiled JSON Schema.
type Schema struct{ compiled *jsonschema.Schema }

// Compile checks a schema's text. Its errors are for the schema's author.
func Compile(source string) (*Schema, error) {
	compiled, err := compile(source)
	if outside, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return nil, fmt.Errorf("refers to %.200q, and Sealpost reads no URL or file; put that schema under $defs",
			strings.TrimPrefix(outside.URL, "sealpost:///"))
	}
	if broken, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		err = firstCause(broken.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("is not a valid JSON Schema: %s", strings.ReplaceAll(err.Error(), schemaURL, ""))
	}
	return &Schema{compiled}, nil
}

func compile(source string) (_ *jsonschema.Schema, err error) {
	defer explainPanic(&err)
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(source))
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(noLoader{})
	if err := compiler.AddResource(schemaURL, document); err != nil {
		return nil, err
	}
	return compiler.Compile(schemaURL)
}

// Validate returns an error that names the first place where data breaks the schema.
func (s *Schema) Validate(data []byte) (err error) {
	defer explainPanic(&err)
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
	if err != nil {
		return err
	}
	return firstCause(s.compiled.Validate(value))
}

// explainPanic covers for the library, which turns each number into an exact fraction and panics
// on one whose exponent is too large for that.
func explainPanic(err *error) {
	if recover() != nil {
		*err = errors.New("it holds a value that cannot be compared, such as the number 1e9999999")
	}
}

// firstCause cuts a tree of validation errors down to one line that names a place.
func firstCause(err error) error {
	cause, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return err
	}
	for len(cause.Causes) > 0 {
		cause = cause.Causes[0]
	}
	return errors.New(strings.TrimPrefix(cause.Error(), "at '': "))
}
