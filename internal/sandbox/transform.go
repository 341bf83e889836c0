package sandbox

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// MaxOutput is the size of the largest payload that a transform may return.
	MaxOutput = 1 << 20
	// maxOutputHead is the room for its method, URL and headers.
	maxOutputHead = 32 << 10
	// A larger input takes long even in a quick script, so it never holds up a quick process.
	quickInput = 64 << 10
	// A script counts as slow for this long after a run that passed its quickLimit, and for mostOwed
	// after one that was stopped.
	slowFor = slowdown * 2 * time.Second
)

// errTooSlow ends the calls of a script that has turned out to be slow, so that they are made again as such.
var errTooSlow = errors.New("the script is slow")

// Script is a transform. Runs of one Script may share a VM, and runs of two never do, so each
// subscription needs its own.
type Script struct {
	source string
	id     uint64
	// slowUntil is guarded by the pool's mutex.
	slowUntil time.Time
}

var lastScript atomic.Uint64

// NewScript returns a Script without looking at its source.
func NewScript(source string) *Script { return &Script{source: source, id: lastScript.Add(1)} }

// Transform runs the script on each input in turn. It may end early, as when the outputs together have
// passed MaxOutput or a run was stopped, and returns the results so far. An error means that there is
// none, and that the same call may succeed later.
//
// Scripts have processes of their own, so that no publish waits for one. A tenant's slow scripts have a
// share apart from its others, so that one subscription's fault hardly delays the next.
func (p *Pool) Transform(ctx context.Context, tenantID string, script *Script, inputs []Input) ([]Result, error) {
	jobs, results, sources := make([]Job, len(inputs)), make([]Result, len(inputs)), []string{script.source}
	large := false
	for i, in := range inputs {
		jobs[i] = Job{Input: in, Programs: sources, Results: results[i : i+1]}
		large = large || in.size() > quickInput
	}
	err := errTooSlow
	for errors.Is(err, errTooSlow) && results[0].Outcome == NotRun {
		who := account{tenantID, scripts}
		if large || p.isSlow(script) {
			who.work = slowScripts
		}
		err = p.await(ctx, who, &call{kind: Transform, jobs: jobs, script: script})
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

func (p *Pool) isSlow(script *Script) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Now().Before(script.slowUntil)
}

// recordTransform takes note of a transform's run, whose result is stored.
func (s step) recordTransform(r reply, t *tenant) {
	c, stopped := s.call, r.Result.Outcome == Stopped
	if c.output += len(r.Result.Output); stopped || c.output > MaxOutput {
		c.next = len(c.jobs)
	}
	if !stopped && !r.TooSlow && r.Took <= Transform.quickLimit(len(c.script.source), s.job.size()) {
		return
	}
	until := time.Now().Add(slowFor)
	if stopped {
		until = time.Now().Add(mostOwed)
	}
	if until.After(c.script.slowUntil) {
		c.script.slowUntil = until
	}
	for _, other := range t.calls {
		if t.work == scripts && other.script == c.script && other.err == nil {
			other.err = errTooSlow
		}
	}
}
