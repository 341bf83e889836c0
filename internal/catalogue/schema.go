package catalogue

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sealpost/sealpost/internal/fault"
)

const schemaURL = "sealpost:///schema"

// noLoader keeps a $ref from reaching the network or the disk. The standard meta-schemas are
// built into the library and need no loader.
type noLoader struct{}

func (noLoader) Load(string) (any, error) { return nil, errors.ErrUnsupported }

func compile(source []byte) (*jsonschema.Schema, error) {
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(source))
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

func checkDefinition(source, example []byte) error {
	if source == nil {
		return nil
	}
	schema, err := compile(source)
	if outside, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return fault.Invalid("schema", "refers to %.200q, and Sealpost reads no URL or file; put that schema under $defs",
			strings.TrimPrefix(outside.URL, "sealpost:///"))
	}
	if broken, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		err = firstCause(broken.Err)
	}
	if err != nil {
		return fault.Invalid("schema", "is not a valid JSON Schema: %.300s", strings.ReplaceAll(err.Error(), schemaURL, ""))
	}
	if example != nil {
		if err := validate(schema, example); err != nil {
			return fault.Invalid("example", "breaks the schema: %v", err)
		}
	}
	return nil
}

func validate(schema *jsonschema.Schema, data []byte) error {
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
	if err != nil {
		return err
	}
	return firstCause(schema.Validate(value))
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
	return fmt.Errorf("%.300s", strings.TrimPrefix(cause.Error(), "at '': "))
}
