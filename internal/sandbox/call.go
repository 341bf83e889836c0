package sandbox

import (
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	// Each stop takes a program's whole time limit. After this many in one call, programs that have
	// been stopped before are not run again, so that a batch costs no more than a few events.
	maxStops = 3
	// maxFaults is how many processes in a row may fail one call before it gives up.
	maxFaults = 3
)

var (
	errBehind = fault.Busy("this tenant's filters or schemas cannot keep up with its events; simplify them, or try again")
	errBroken = fault.Busy("filters and schemas cannot be run just now; nothing was stored, try again")
)

// call is one caller's jobs and how far they have got. The pool's mutex guards it.
type call struct {
	kind Kind
	jobs []Job
	// next is the first job that lacks a result.
	next          int
	stops, faults int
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
}

// addTo appends the call's next jobs to a turn while they fit in room, which is in bytes.
func (c *call) addTo(tasks []task, steps []step, room *int) ([]task, []step) {
	const taskOverhead = 1 << 10
	for i := c.next; i < len(c.jobs) && *room > 0; i++ {
		job := &c.jobs[i]
		task := task{Kind: c.kind, Input: job.Input}
		for at, program := range job.Programs {
			if job.Results[at].Outcome == NotRun {
				task.Sources, steps = append(task.Sources, program.Source), append(steps, step{c, job, at})
				*room -= len(program.Source)
			}
		}
		if task.Sources != nil {
			tasks, c.inTurn = append(tasks, task), true
			*room -= taskOverhead + len(job.Data)
		}
	}
	return tasks, steps
}

// record stores a step's result.
func (s step) record(r Result) {
	c := s.call
	s.job.Results[s.at], c.faults = r, 0
	if r.Outcome != Stopped {
		return
	}
	s.job.Programs[s.at].stopped.Store(true)
	switch c.stops++; {
	case c.kind == Schema:
		c.next = len(c.jobs)
	case c.stops == maxStops:
		c.skipStopped()
	case c.stops > maxStops: // the program is marked now, so the next try gets further
		c.err = errBehind
	}
}

func (c *call) skipStopped() {
	for _, job := range c.jobs[c.next:] {
		for at, program := range job.Programs {
			if job.Results[at].Outcome == NotRun && program.stopped.Load() {
				job.Results[at] = Result{Outcome: Stopped, Message: "it has had to be stopped before, and was not run " +
					"again after filters had been stopped three times in this publish"}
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
