// Package script runs a subscription's transform in QuickJS. The engine is translated C, and Go can
// neither see nor cap its memory, so only a child process of package sandbox may use this package.
//
// A VM has the language and nothing else: no modules, timers, files or network.
package script

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"modernc.org/quickjs"
)

const (
	// MaxMemory is what one run may use.
	MaxMemory = 32 << 20
	// MaxOutput is the size of the largest payload that a script may return.
	MaxOutput = 1 << 20
	// keptMemory is what a VM may hold between runs.
	keptMemory = 1 << 20
	// maxDepth bounds the calls in progress. It lets a script walk the deepest data that can be published.
	maxDepth = 5000
)

//go:embed harness.js
var harness string

// Input is what a handler is given.
type Input struct {
	// Head is a JSON object with the members of the handler's argument, but for payload and event.
	Head []byte
	// Payload is JSON. Envelope, if there is one, becomes the member event.
	Payload, Envelope []byte
}

// Error is a fault of the script.
type Error struct {
	// Line counts from 1, and is 0 if the fault has no place.
	Line    int
	Message string
	// OutOfMemory says that the script passed MaxMemory.
	OutOfMemory bool
}

func (e *Error) Error() string { return e.At(e.Message) }

// At puts the error's line, if it has one, before a message.
func (e *Error) At(message string) string {
	if e.Line == 0 {
		return message
	}
	return fmt.Sprintf("line %d: %s", e.Line, message)
}

// VM is one script in an engine of its own. Only Interrupt may be called beside another method.
type VM struct {
	engine       *quickjs.VM
	step, script quickjs.Value
	lines        int
	// WantLogs makes the VM keep what the script gives to console.log.
	WantLogs bool
}

// New returns a VM without a script. The caller must Close it.
func New() (*VM, error) {
	engine, err := quickjs.NewVM()
	if err != nil {
		return nil, err
	}
	engine.SetMemoryLimit(MaxMemory)
	engine.SetMaxStackSize(maxDepth)
	engine.SetCanBlock(false) // Atomics.wait would sleep, which no limit on processor time ends
	// Through eval, the harness's frames get another file name than the script's.
	step, err := engine.CallValue("eval", harness)
	if err != nil {
		return nil, errors.Join(err, engine.Close())
	}
	return &VM{engine: engine, step: step, script: quickjs.UndefinedValue}, nil
}

// Load compiles the script. Its errors, like those of Check and Run, are an *Error.
func (v *VM) Load(source string) error {
	v.lines = strings.Count(source, "\n") + 1
	script, err := v.engine.EvalValue("(function () {"+source+"\n;return typeof handler === 'function' ? handler : undefined})", quickjs.EvalGlobal)
	if err != nil {
		return v.blame(err)
	}
	v.script = script
	return nil
}

// Check compiles the script that was loaded on its own, and runs its top level.
func (v *VM) Check(source string) error {
	if _, err := v.engine.Compile(source, quickjs.EvalGlobal); err != nil {
		return v.blame(err)
	}
	handler, err := v.step.CallValue(quickjs.UndefinedValue, "define", v.script, v.WantLogs)
	if err != nil {
		return v.blame(err)
	}
	handler.Free()
	return nil
}

// Run calls the handler. Head is a JSON object with the method, url, headers and cancel that it has returned.
func (v *VM) Run(in Input) (head, payload []byte, err error) {
	spelt := spellingsIn(in.Payload, in.Envelope)
	result, err := v.step.Call(quickjs.UndefinedValue, "call", v.script, v.WantLogs, string(in.Head), string(in.Payload), string(in.Envelope), string(spelt.forHarness))
	if err == nil {
		_, err = v.engine.ExecutePendingJobs()
	}
	if _, done := result.(string); err == nil && !done {
		result, err = v.step.Call(quickjs.UndefinedValue, "finish")
	}
	if err != nil {
		return nil, nil, v.blame(err)
	}
	output, _ := result.(string)
	head, payload, _ = bytes.Cut([]byte(output), []byte("\n"))
	return head, spelt.restore(payload), nil
}

// Logs returns what the last run has given to console.log, if WantLogs was set.
func (v *VM) Logs() (lines []string) {
	if !v.WantLogs {
		return nil
	}
	result, _ := v.step.Call(quickjs.UndefinedValue, "lines")
	text, _ := result.(string)
	_ = json.Unmarshal([]byte(text), &lines) // a script that has spoilt its log gets none
	return lines
}

// Reusable reports whether the last run has left no variable and little memory behind.
func (v *VM) Reusable() bool {
	v.engine.SetMemoryLimit(keptMemory)
	defer v.engine.SetMemoryLimit(MaxMemory)
	clean, err := v.step.Call(quickjs.UndefinedValue, "clean")
	return err == nil && clean == true
}

// Interrupt makes the script that is running fail. The engine notices that only between operations.
func (v *VM) Interrupt() { v.engine.Interrupt() }

// Close frees the VM's memory.
func (v *VM) Close() {
	if !v.script.IsUndefined() {
		v.script.Free()
	}
	v.step.Free()
	_ = v.engine.Close() // it never fails
}

var scriptFrame = regexp.MustCompile(`<eval>:(\d+)`)

func (v *VM) blame(err error) *Error {
	fault := &Error{Message: err.Error()}
	thrown, ok := errors.AsType[*quickjs.Error](err)
	if !ok {
		return fault
	}
	if frame := scriptFrame.FindStringSubmatch(thrown.Stack); frame != nil {
		_, _ = fmt.Sscan(frame[1], &fault.Line) // the script can write its own stack, and then gets no line
		fault.Line = min(fault.Line, v.lines)
	}
	switch {
	// The engine throws null when it has no memory left for an error.
	case fault.Message == "InternalError: out of memory", fault.Message == "null":
		fault.OutOfMemory = true
	case fault.Message == "InternalError: stack overflow":
		fault.Message = "it called itself too deeply"
	case thrown.Name == "SyntaxError" && strings.Contains(thrown.Message, "export"):
		fault.Message += "; a transform is no module, so leave out export"
	}
	return fault
}
