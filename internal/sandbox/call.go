package sandbox

import (
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	// A stopped run has taken its whole time limit, so a call can afford few. After fullStops of them,
	// suspect filters get only their shortLimit. After maxStops, those that have been stopped before
	// are not run at all.
	fullStops, maxStops = 2, 6
	// maxFaults is how many processes in a row may fail one call before it gives up.
	maxFaults = 3
)

var (
	errBehind = fault.Busy("this tenant's filters, schemas or transforms cannot keep up with its events; simplify them, or try again")
	errBroken = fault.Busy("filters, schemas and transforms cannot be run just now; nothing was stored, try again")
)

// call is one caller's jobs and how far they have got. The pool's mutex guards it.
type call struct {
	kind Kind
	jobs []Job
	// script is set for a transform, and output is the size of what it has returned so far.
	script *Script
	output int
	// next is the first job that lacks a result.
	next          int
	stops, faults int
	// surprised is set once a filter was stopped that had not been before. Until then, such filters
	// are not suspect, and have their whole time limit.
	surprised bool
	// inTurn is set while a process has some of its jobs, and the caller must not take them back.
	inTurn bool
	// waitingSince is when it arrived or last had a turn.
	waitingSince time.Time
	err          error
	done         chan struct{}
}

// step is one program of one job, in a turn.
type step struct {
	call *call
	job  *Job
	at   int
	// short says that the run has only its shortLimit.
	short bool
}

// addTo appends the call's next jobs to a turn while they fit in room, which is in bytes.
func (c *call) addTo(tasks []task, steps []step, room *int, stoppedBefore map[string]bool) ([]task, []step) {
	const taskOverhead = 1 << 10
	for i := c.next; i < len(c.jobs) && *room > 0; i++ {
		job := &c.jobs[i]
		task := task{Kind: c.kind, Input: job.Input}
		for at, source := range job.Programs {
			if job.Results[at].Outcome == NotRun {
				short := c.stops >= fullStops && (c.surprised || stoppedBefore[source])
				task.Sources, task.Short = append(task.Sources, source), append(task.Short, short)
				steps = append(steps, step{c, job, at, short})
				*room -= len(source)
			}
		}
		if task.Sources == nil {
			continue
		}
		if c.script != nil {
			if task.ScriptID = c.script.id; len(tasks) > 0 && tasks[len(tasks)-1].ScriptID == task.ScriptID {
				task.Sources, *room = nil, *room+len(c.script.source)
			}
		}
		tasks, c.inTurn = append(tasks, task), true
		*room -= taskOverhead + job.size()
	}
	return tasks, steps
}

// record stores a step's result.
func (s step) record(r reply, t *tenant) {
	c := s.call
	if s.job.Results[s.at], c.faults = r.Result, 0; c.kind == Transform {
		s.recordTransform(r, t)
		return
	}
	if r.Result.Outcome != Stopped {
		return
	}
	if c.kind == Schema {
		c.next = len(c.jobs)
		return
	}
	if s.short {
		s.job.Results[s.at].Message += "; it had less time than usual, because filters had already been stopped in this publish"
	}
	if first := t.markStopped(s.job.Programs[s.at]); first {
		c.surprised = true
	}
	switch c.stops++; {
	case c.stops >= fullStops && s.job.Separate && len(c.jobs) > 1:
		c.err = errBehind
	case c.stops >= maxStops:
		c.skip(t.stoppedFilters)
	}
}

// skip gives the filters a verdict without a run, for the rest of the call.
func (c *call) skip(filters map[string]bool) {
	for _, job := range c.jobs[c.next:] {
		for at, source := range job.Programs {
			if job.Results[at].Outcome == NotRun && filters[source] {
				job.Results[at] = Result{Outcome: Stopped, Message: "it has had to be stopped before, and was not run " +
					"again after filters had been stopped six times in this publish"}
			}
		}
	}
}

// finished moves past the jobs that have all their results, and reports whether the call is over.
func (c *call) finished() bool {
	for ; c.err == nil && c.next < len(c.jobs); c.next++ {
		for _, r := range c.jobs[c.next].Results {
			if r.Outcome == NotRun {
				return false
			}
		}
	}
	return true
}
