package sandbox

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/sandbox/script"
)

const (
	// MaxOutput is the size of the largest payload that a transform may return.
	MaxOutput = script.MaxOutput
	// maxOutputHead is the room for its method, URL and headers.
	maxOutputHead = 32 << 10
	// A larger input takes long even in a quick script, so it has another process than the small ones.
	quickInput = 64 << 10
	// A script has a debt as a tenant has, and less credit, so that it leaves its tenant's share before it
	// has used that up. A run that fails adds faultDebt, because the next one needs a new VM.
	scriptCredit, faultDebt = credit / 5, credit / 10
)

// errTooSlow ends the calls of a script that has turned out to be slow, so that they go on as such.
var errTooSlow = errors.New("the script is slow")

// Script is a transform. Runs of one Script may share a VM, and runs of two never do, so each
// subscription needs its own.
type Script struct {
	source string
	id     uint64
	// The pool's mutex guards these. proven says that it has passed a run, and has not been slow since.
	owedUntil time.Time
	proven    bool
}

var lastScript atomic.Uint64

// NewScript returns a Script without looking at its source.
func NewScript(source string) *Script { return &Script{source: source, id: lastScript.Add(1)} }

// Transform runs the script on each input in turn. It may end early, as when the outputs together have
// passed MaxOutput or a run was stopped, and returns the results so far. An error means that there is
// none, and that the same call may succeed later.
//
// Scripts have processes of their own, so that no publish waits for one. A tenant's proven, new and slow
// scripts each have a share, so that one subscription's fault hardly delays the next.
func (p *Pool) Transform(ctx context.Context, tenantID string, s *Script, inputs []Input) ([]Result, error) {
	jobs, results, sources := make([]Job, len(inputs)), make([]Result, len(inputs)), []string{s.source}
	large := false
	for i, in := range inputs {
		jobs[i] = Job{Input: in, Programs: sources, Results: results[i : i+1]}
		large = large || in.size() > quickInput
	}
	c, err := &call{kind: Transform, jobs: jobs, script: s}, errTooSlow
	for errors.Is(err, errTooSlow) {
		c.err = nil
		err = p.await(ctx, account{tenantID, p.workOf(s, large)}, c)
	}
	switch done := slices.IndexFunc(results, func(r Result) bool { return r.Outcome == NotRun }); done {
	case 0:
		return nil, err
	case -1:
		return results, nil
	default:
		return results[:done], nil
	}
}

func (p *Pool) workOf(s *Script, large bool) work {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case s.slow():
		return slowScripts
	case large:
		return largeInputs
	case s.proven:
		return provenScripts
	}
	return newScripts
}

func (s *Script) slow() bool { return time.Until(s.owedUntil) > scriptCredit }

// recordTransform takes note of a transform's run, whose result is stored.
func (s step) recordTransform(r reply, t *tenant) {
	c, stopped := s.call, r.Result.Outcome == Stopped
	if c.output += len(r.Result.Head) + len(r.Result.Output); stopped || c.output > MaxOutput {
		c.next = len(c.jobs)
	}
	owed := max(time.Until(c.script.owedUntil), 0) + debtFactor*max(r.Took-freeTime(s.job), 0)
	switch {
	case stopped:
		owed = mostOwed
	case r.TooSlow:
		owed += tooSlowDebt
	case r.Result.Outcome != Passed:
		owed += faultDebt
	}
	c.script.owedUntil = time.Now().Add(min(owed, mostOwed))
	c.script.proven = !c.script.slow() && (c.script.proven || r.Result.Outcome == Passed)
	if t.work == slowScripts || !c.script.slow() {
		return
	}
	for _, other := range t.calls {
		if other.script == c.script && other.err == nil {
			other.err = errTooSlow
		}
	}
}
