package subscriptions

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/cost"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	maxFilterLength = 4096
	// In CEL's units: enough to test each item of a list of some ten thousand.
	maxFilterCost = 100_000
	// The size taken for every list and string when a filter is saved. It lets a loop in a loop
	// through, to be cut short only if the data makes it costly, and refuses a third.
	assumedSize = 60
	// A backstop for work that CEL's cost model rates too low.
	filterTimeout = time.Second
)

var filterEnv = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(
		cel.Variable("event", cel.StringType),
		cel.Variable("account", cel.StringType),
		cel.Variable("data", cel.DynType),
		cel.CrossTypeNumericComparisons(true),
		cel.ParserRecursionLimit(64),
		cel.RegexProgramSizeLimit(2000),
		cel.ASTValidators(cel.ValidateRegexLiterals(), cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
	)
})

func checkFilter(source string) error {
	if err := fault.CheckText("filter", source, maxFilterLength); err != nil {
		return err
	}
	if _, err := compileFilter(source); err != nil {
		return fault.Invalid("filter", "%v", err)
	}
	return nil
}

func compileFilter(source string) (cel.Program, error) {
	env, err := filterEnv()
	if err != nil {
		return nil, err
	}
	ast, issues := env.Compile(source)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		return nil, fmt.Errorf("line %d, column %d: %s", first.Location.Line(), first.Location.Column()+1, first.Message)
	}
	if kind := ast.OutputType(); !kind.IsAssignableType(cel.BoolType) {
		return nil, fmt.Errorf("must be a condition that is true or false, but its type is %s", kind)
	}
	estimate, err := env.EstimateCost(ast, assumeSizes{})
	if err != nil {
		return nil, err
	}
	if estimate.Max > maxFilterCost {
		return nil, errors.New("would cost too much to run on each event; use fewer nested loops")
	}
	return env.Program(ast, cel.CostLimit(maxFilterCost), cel.InterruptCheckFrequency(100))
}

type assumeSizes struct{}

func (assumeSizes) EstimateSize(cost.AstNode) *cost.SizeEstimate {
	return &cost.SizeEstimate{Max: assumedSize}
}

func (assumeSizes) EstimateCallCost(string, string, *cost.AstNode, []cost.AstNode) *cost.CallEstimate {
	return nil
}

// runFilter reports whether the event passes. A missing field means no, and is no fault.
func runFilter(compiled func() (cel.Program, error), variables map[string]any) (bool, error) {
	program, err := compiled()
	if err != nil {
		return false, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), filterTimeout)
	defer cancel()
	value, _, err := program.ContextEval(ctx, variables)
	if err != nil {
		// CEL has no error type for these.
		if text := err.Error(); strings.HasPrefix(text, "no such key") || strings.HasPrefix(text, "index out of bounds") {
			return false, nil
		}
		if strings.HasPrefix(err.Error(), "no such overload") {
			err = fmt.Errorf("%w: an operator or function got a value of the wrong type, such as null, text for a number, "+
				"or a whole number beside a fraction", err)
		}
		// The text can quote the payload, so it is bounded and made safe to store.
		return false, fmt.Errorf("%.300s", strings.ToValidUTF8(strings.ReplaceAll(err.Error(), "\x00", ""), "?"))
	}
	wanted, ok := value.Value().(bool)
	if !ok {
		return false, fmt.Errorf("it gave a %s, not true or false", value.Type().TypeName())
	}
	return wanted, nil
}

func filterVariables(event, account string, data []byte) map[string]any {
	return map[string]any{"event": event, "account": account, "data": sync.OnceValue(func() any {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		var value any
		_ = decoder.Decode(&value) // publishing has checked it
		return withNumbers(value)
	})}
}

// withNumbers makes whole numbers int64, so that ids above 2^53 compare exactly.
func withNumbers(value any) any {
	switch v := value.(type) {
	case json.Number:
		if whole, err := v.Int64(); err == nil {
			return whole
		}
		nearest, _ := v.Float64() // out of range gives an infinity, which still compares right
		return nearest
	case []any:
		for i := range v {
			v[i] = withNumbers(v[i])
		}
	case map[string]any:
		for key := range v {
			v[key] = withNumbers(v[key])
		}
	}
	return value
}
