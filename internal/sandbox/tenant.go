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
	// A tenant that owes more than this waits out the slow process's rests, and its calls may be refused.
	heavyDebt = slowdown * 5 * time.Second
	// tooSlowDebt is owed for a run that had to be ended in a quick process, which must then start again.
	tooSlowDebt = slowdown * 2 * time.Second

	// The calls that one tenant may have waiting. Those of scripts are bounded by its attempts in flight.
	mostCalls, mostHeavyCalls = 512, 64
	// mostMarked bounds a tenant's stoppedFilters.
	mostMarked = 256
)

// work is a class of programs. A tenant has a share of the pool for each.
type work uint8

const (
	// publishing is filters and schemas.
	publishing work = iota
	// provenScripts have run well, and newScripts not yet.
	provenScripts
	newScripts
	// largeInputs is any script that is not slow, on an input above quickInput.
	largeInputs
	// slowScripts have been slow or have failed lately.
	slowScripts
)

// account names one tenant's share for one class of work.
type account struct {
	name string
	work work
}

// tenant is one account's calls and recent use. The pool's mutex guards it.
type tenant struct {
	account
	calls []*call // oldest first
	// active is set while it waits in a queue or has a turn.
	active    bool
	owedUntil time.Time
	// stoppedFilters holds the text of its filters that have been stopped.
	stoppedFilters map[string]bool
	// forget removes the tenant from the pool once it is idle and owes nothing.
	forget *time.Timer
}

func (t *tenant) slow() bool { return t.work == slowScripts || time.Until(t.owedUntil) > credit }

func (t *tenant) heavy() bool { return time.Until(t.owedUntil) > heavyDebt }

func (t *tenant) full() bool {
	return len(t.calls) >= mostCalls && t.work == publishing || len(t.calls) >= mostHeavyCalls && t.heavy()
}

// markStopped reports whether the filter had not been stopped before.
func (t *tenant) markStopped(source string) (first bool) {
	if t.stoppedFilters[source] {
		return false
	}
	if t.stoppedFilters == nil || len(t.stoppedFilters) == mostMarked {
		t.stoppedFilters = map[string]bool{}
	}
	t.stoppedFilters[source] = true
	return true
}

// nextTurn returns the start of the tenant's work, and the step that each reply will answer.
func (t *tenant) nextTurn() (tasks []task, steps []step) {
	room := 128 << 10
	for _, c := range t.calls {
		tasks, steps = c.addTo(tasks, steps, &room, t.stoppedFilters)
	}
	return tasks, steps
}

func freeTime(job *Job) time.Duration { return freePerJob + freePerByte*time.Duration(job.size()) }

// charge adds a turn to the tenant's debt, and returns the time that was not free.
func (t *tenant) charge(steps []step, replies []reply) (excess time.Duration) {
	var free time.Duration
	for i, r := range replies {
		if i == 0 || steps[i].job != steps[i-1].job {
			free += freeTime(steps[i].job)
		}
		excess += r.Took
	}
	excess = max(excess-free, 0)
	owed := max(time.Until(t.owedUntil), 0) + debtFactor*excess
	// A run that has cost a process is the last of its turn.
	switch last := len(replies) - 1; {
	case last < 0 || !replies[last].Exiting:
	case replies[last].TooSlow, replies[last].Result.Outcome == Stopped && t.work != publishing && t.work != slowScripts:
		owed += tooSlowDebt
	case replies[last].Result.Outcome == Stopped && steps[last].short:
		owed, excess = mostOwed, max(excess, shortLimit(0, 0))
	case replies[last].Result.Outcome == Stopped:
		owed, excess = mostOwed, max(excess, Filter.timeLimit(0))
	}
	t.owedUntil = time.Now().Add(min(owed, mostOwed))
	return excess
}
