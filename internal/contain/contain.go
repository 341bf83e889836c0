// Package contain keeps a panic in one piece of work from ending the node. Every goroutine that
// serves a request, an event, a lane or a job runs that work through it.
package contain

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
)

// ErrPanic is the error of work that panicked. The panic has been logged.
var ErrPanic = errors.New("the work panicked; the log has the stack")

var panics atomic.Int64

// Count returns the number of panics that this process has contained.
func Count() int64 { return panics.Load() }

// Run calls fn, and turns its panic into ErrPanic. Work says what fn does, as in "a chore".
func Run(log *slog.Logger, work string, fn func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = Caught(log, work, cause)
		}
	}()
	return fn()
}

// Caught logs and counts what recover returned, and returns ErrPanic. It is for a deferred function
// that adds to the log line, which it can do at no cost to work that does not panic.
func Caught(log *slog.Logger, work string, cause any) error {
	panics.Add(1)
	log.Error("contained a panic", "in", work, "panic", fmt.Sprintf("%.500v", cause), "stack", string(debug.Stack()))
	return ErrPanic
}
