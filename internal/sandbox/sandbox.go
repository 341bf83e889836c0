// Package sandbox runs the logic that users supply, filters, schemas and transforms, in child processes of the
// node's own program. Go can neither cap a goroutine's memory nor end it, and a process it can.
//
// A child has no settings or secrets in its environment, and nothing open but its pipes. It ends
// itself when a program passes its time or memory limit, and when the node's end closes the pipes.
//
// sandbox.go has what callers see. pool.go shares the processes between tenants, call.go keeps one
// caller's progress, process.go is the node's side of a child, and child.go is the child.
// transform.go and machines.go have what only transforms need, in the node and in the child.
package sandbox

import "time"

// Kind is the language of a program.
type Kind uint8

// The kinds of program.
const (
	// Filter is a subscription's CEL condition.
	Filter Kind = iota
	// Schema is a JSON Schema. On an input without data it is only compiled.
	Schema
	// Transform is JavaScript, which [Pool.Transform] runs. On an input without data it is only checked.
	Transform
)

// timeLimit returns the processor time that one run may take, compiling included. Size is that of
// the program and the data together.
func (k Kind) timeLimit(size int) time.Duration {
	base, perMiB := 250*time.Millisecond, 250*time.Millisecond
	switch k {
	case Schema:
		base, perMiB = 500*time.Millisecond, time.Second
	case Transform:
		base, perMiB = 100*time.Millisecond, 2*time.Second
	}
	return slowdown * (base + perMiB/(1<<20)*time.Duration(size))
}

// quickLimit returns how long a run may hold up the tenants whose logic is quick. It leaves room for
// compiling the program and parsing the data.
func (k Kind) quickLimit(sourceSize, dataSize int) time.Duration {
	perSourceByte := 2 * time.Microsecond
	if k == Transform {
		perSourceByte = 300 * time.Nanosecond
	}
	return slowdown * (15*time.Millisecond + perSourceByte*time.Duration(sourceSize) + 200*time.Nanosecond*time.Duration(dataSize))
}

// shortLimit replaces a filter's timeLimit once other filters have used up a publish's time.
func shortLimit(sourceSize, dataSize int) time.Duration {
	return min(Filter.quickLimit(sourceSize, dataSize)+slowdown*20*time.Millisecond, Filter.timeLimit(sourceSize+dataSize))
}

// Input is the event that programs run on.
type Input struct {
	Event, Account string
	Data           []byte
	// WantPlans asks for the Plan of each filter.
	WantPlans bool

	// Head and Envelope are for a transform, as in script.Input, and Data is its payload. WantLogs asks
	// for its Logs.
	Head, Envelope []byte
	WantLogs       bool
}

func (in *Input) size() int { return len(in.Data) + len(in.Envelope) }

// Job is an input and the programs to run on it. The input is parsed once for all of them.
type Job struct {
	Input
	// Programs holds the text of each filter or schema.
	Programs []string
	// Separate says that the job is a publish of its own, which must not pay for the stops of other
	// jobs in the same call. The call fails instead, and the caller tries fewer jobs at once.
	Separate bool
	// Results is filled in by [Pool.Run], in the order of Programs.
	Results []Result
}

// Outcome is how a run ended.
type Outcome uint8

// Every outcome is a verdict on the program and its input. A fault of the sandbox is never one.
const (
	// NotRun follows a schema's run that was Stopped, which decides the whole publish.
	NotRun Outcome = iota
	// Passed means that the filter wants the event, that the data satisfies the schema, or that
	// the transform has returned something.
	Passed
	// Refused is the opposite. For a schema, Message names the place.
	Refused
	// Invalid means that the program does not compile.
	Invalid
	// Failed means that the program could not judge the input.
	Failed
	// Stopped means that the program passed its time or memory limit.
	Stopped
)

// Result is the end of one run.
type Result struct {
	Outcome Outcome
	// Message is short, and safe to store as text.
	Message string
	// Plan lets the node run a linear filter itself; see package filter.
	Plan []byte
	// Head and Output are what a transform has returned; see script.VM.Run. Logs are its lines of console.log.
	Head, Output []byte
	Logs         []string
}
