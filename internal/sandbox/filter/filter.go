// Package filter compiles and runs subscriptions' CEL conditions.
//
// Neither CEL's compiler nor its evaluator can be bounded from within, so only a sandbox process
// may call [Compile] and run its result. The node itself runs only what [Load] returns.
package filter

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	_ "time/tzdata" // for filters that name a time zone, on a host without the zone files

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/cost"
)

const (
	// In CEL's units: enough to test each item of a list of some ten thousand.
	maxCost = 100_000
	// The size taken for every list and string when a filter is compiled. It lets a loop in a loop
	// through, to be cut short only if the data makes it costly, and refuses a third.
	assumedSize = 60
)

var environment = sync.OnceValues(func() (*cel.Env, error) {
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

// Filter is a compiled condition.
type Filter struct {
	program cel.Program
	plan    []byte
}

// Compile checks a filter's text. Its errors are for the filter's author.
func Compile(source string) (*Filter, error) {
	env, err := environment()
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
	if estimate.Max > maxCost {
		return nil, errors.New("would cost too much to run on each event; use fewer nested loops")
	}
	program, err := env.Program(ast, cel.CostLimit(maxCost))
	if err != nil {
		return nil, err
	}
	return &Filter{program: program, plan: planOf(ast)}, nil
}

type assumeSizes struct{}

func (assumeSizes) EstimateSize(cost.AstNode) *cost.SizeEstimate {
	return &cost.SizeEstimate{Max: assumedSize}
}

func (assumeSizes) EstimateCallCost(string, string, *cost.AstNode, []cost.AstNode) *cost.CallEstimate {
	return nil
}

// Plan returns what Load needs, or nil unless the filter is linear.
func (f *Filter) Plan() []byte { return f.plan }

// Run reports whether the event passes. A missing field means no, and is no fault. An error's text
// can quote the payload.
func (f *Filter) Run(e Event) (bool, error) { return run(f.program, e) }

func run(program cel.Program, e Event) (bool, error) {
	value, _, err := program.Eval(e.variables)
	if err != nil {
		// CEL has no error types for these.
		switch text := err.Error(); {
		case strings.HasPrefix(text, "no such key"), strings.HasPrefix(text, "index out of bounds"):
			return false, nil
		case strings.HasPrefix(text, "no such overload"):
			return false, fmt.Errorf("%w: an operator or function got a value of the wrong type, such as null, "+
				"text for a number, or a whole number beside a fraction", err)
		}
		return false, err
	}
	wanted, ok := value.Value().(bool)
	if !ok {
		return false, fmt.Errorf("it gave a %s, not true or false", value.Type().TypeName())
	}
	return wanted, nil
}
