package sandbox

import (
	"fmt"
	"strings"
	"sync"

	"github.com/sealpost/sealpost/internal/sandbox/filter"
	"github.com/sealpost/sealpost/internal/sandbox/schema"
)

// programs is what a child has compiled. A program that does not compile is kept as its error.
type programs map[programKey]any

type programKey struct {
	kind   Kind
	source string
}

// warmUp sets each language's library up on first use, so that no program is charged for that.
var warmUp = [...]func(){
	Filter:    sync.OnceFunc(func() { _, _ = filter.Compile(`data.a.exists(x, x.b > 1 && x.c in ["d"])`) }),
	Schema:    sync.OnceFunc(func() { _, _ = schema.Compile(`{}`) }),
	Transform: sync.OnceFunc(warmUpScripts),
}

// on returns a function that runs programs of one kind on the input.
func (p programs) on(kind Kind, in Input) func(source string) Result {
	run := func(source string) Result { return p.runSchema(source, in) }
	if kind == Filter {
		event := filter.NewEvent(in.Event, in.Account, in.Data)
		run = func(source string) Result { return p.runFilter(source, event, in.WantPlans) }
	}
	return func(source string) (r Result) {
		defer func() {
			if cause := recover(); cause != nil {
				r = Result{Outcome: Failed, Message: describe(fmt.Errorf("it broke down: %v", cause))}
			}
		}()
		return run(source)
	}
}

func (p programs) runFilter(source string, event filter.Event, wantPlan bool) Result {
	f, err := compiled(p, programKey{Filter, source}, filter.Compile)
	if err != nil {
		return Result{Outcome: Invalid, Message: describe(err)}
	}
	r := Verdict(f.Run(event))
	if wantPlan {
		r.Plan = f.Plan()
	}
	return r
}

// Verdict returns the Result for what a filter answered.
func Verdict(wanted bool, err error) Result {
	switch {
	case err != nil:
		return Result{Outcome: Failed, Message: describe(err)}
	case wanted:
		return Result{Outcome: Passed}
	}
	return Result{Outcome: Refused}
}

func (p programs) runSchema(source string, in Input) Result {
	s, err := compiled(p, programKey{Schema, source}, schema.Compile)
	if err != nil {
		return Result{Outcome: Invalid, Message: describe(err)}
	}
	if len(in.Data) > 0 {
		if err := s.Validate(in.Data); err != nil {
			return Result{Outcome: Refused, Message: describe(err)}
		}
	}
	return Result{Outcome: Passed}
}

func compiled[T any](p programs, key programKey, compile func(string) (*T, error)) (*T, error) {
	switch known := p[key].(type) {
	case *T:
		return known, nil
	case error:
		return nil, known
	}
	program, err := compile(key.source)
	if p[key] = program; err != nil {
		p[key] = err
	}
	return program, err
}

// describe returns a program's error as a Message. The error can quote the payload.
func describe(err error) string {
	const longest = 400
	text := err.Error()
	return strings.ToValidUTF8(strings.ReplaceAll(text[:min(len(text), longest)], "\x00", ""), "?")
}
