package sandbox

import "time"

const (
	// A job may take this long, and this much more for each byte of its data, without charge. That
	// covers parsing the data and one pass over it.
	freePerJob  = slowdown * time.Millisecond
	freePerByte = slowdown * 100 * time.Nanosecond

	// Time beyond that is owed ten times over, so a tenant stays quick while it uses under a tenth of
	// a process. The credit covers compiling, and a burst.
	debtFactor = 10
	credit     = slowdown * 500 * time.Millisecond
	mostOwed   = time.Minute

	// The calls that one tenant may have waiting.
	mostQuickCalls, mostSlowCalls = 512, 64
)

// tenant is one tenant's calls and recent use. The pool's mutex guards it.
type tenant struct {
	name  string
	calls []*call // oldest first
	// active is set while it waits in a queue or has a turn.
	active    bool
	owedUntil time.Time
	// forget removes the tenant from the pool once it is idle and owes nothing.
	forget *time.Timer
}

func (t *tenant) slow() bool { return time.Until(t.owedUntil) > credit }

func (t *tenant) full() bool {
	return len(t.calls) >= mostQuickCalls || len(t.calls) >= mostSlowCalls && t.slow()
}

// nextTurn returns the start of the tenant's work, and the step that each reply will answer.
func (t *tenant) nextTurn() (tasks []task, steps []step) {
	room := 128 << 10
	for _, c := range t.calls {
		tasks, steps = c.addTo(tasks, steps, &room)
	}
	return tasks, steps
}

// charge adds a turn to the tenant's debt, and returns the time that was not free.
func (t *tenant) charge(steps []step, replies []reply) (excess time.Duration) {
	var free time.Duration
	stopped := false
	for i, r := range replies {
		if i == 0 || steps[i].job != steps[i-1].job {
			free += freePerJob + freePerByte*time.Duration(len(steps[i].job.Data))
		}
		excess += r.Took
		stopped = stopped || r.TooSlow || r.Result.Outcome == Stopped
	}
	excess = max(excess-free, 0)
	owed := max(time.Until(t.owedUntil), 0) + debtFactor*excess
	if stopped { // it has also cost a process
		owed, excess = mostOwed, max(excess, Filter.timeLimit(0))
	}
	t.owedUntil = time.Now().Add(min(owed, mostOwed))
	return excess
}
