package sandbox

import (
	"slices"
	"time"
)

// worker is the goroutine that gives the tenants of one queue their turns on one process.
type worker struct {
	*Pool
	queue   *queue
	woken   chan struct{}
	process *process // nil until there is work for one
}

func (w *worker) run() {
	defer w.dropProcess()
	for {
		t, work, steps := w.takeTurn()
		if t == nil {
			if !w.awaitWork() {
				return
			}
			continue
		}
		replies, err := w.send(work)
		rest := w.settle(t, steps, replies, err != nil)
		if err != nil {
			w.faults.Add(1)
			w.log.Warn("a sandbox process failed; its work goes to a new one", "error", err)
			rest = pauseAfterFault
		}
		if err != nil || replies[len(replies)-1].Exiting {
			w.dropProcess()
		}
		w.rest(rest)
	}
}

// rest pauses for that long, but ends as soon as the next tenant is not a heavy one.
func (w *worker) rest(length time.Duration) {
	for end := time.Now().Add(length); time.Now().Before(end); {
		select {
		case <-time.After(min(time.Until(end), pauseAfterFault)):
		case <-w.closed:
			return
		}
		w.mu.Lock()
		light := len(w.queue.waiting) > 0 && !w.queue.waiting[0].heavy()
		w.mu.Unlock()
		if light {
			return
		}
	}
}

// takeTurn returns the next tenant and its work. If there is none, it marks the worker as idle.
func (w *worker) takeTurn() (*tenant, turn, []step) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for q := w.queue; len(q.waiting) > 0; {
		t := q.waiting[0]
		q.waiting = q.waiting[1:]
		if len(t.calls) > 0 {
			tasks, steps := t.nextTurn()
			return t, turn{Tasks: tasks, Quick: !q.slow}, steps
		}
		w.retire(t)
	}
	// The worker at the end is woken first, so one that would have to start a process goes to the front.
	at := len(w.queue.idle)
	if w.process == nil {
		at = 0
	}
	w.queue.idle = slices.Insert(w.queue.idle, at, w.woken)
	return nil, turn{}, nil
}

// awaitWork reports false once the pool is closed.
func (w *worker) awaitWork() bool {
	for {
		select {
		case <-w.woken:
			return true
		case <-w.closed:
			return false
		case <-time.After(idleLife):
			w.dropProcess()
		}
	}
}

func (w *worker) send(work turn) (_ []reply, err error) {
	if w.process == nil {
		if w.process, err = startProcess(w.memory); err != nil {
			return nil, err
		}
	}
	return w.process.run(work)
}

func (w *worker) dropProcess() {
	if w.process != nil {
		w.process.close()
		w.process = nil
	}
}

// settle hands out a turn's results, queues the tenant again if it has more work, and returns how
// long the worker must rest. Failed says that the process failed before the turn's end.
func (w *worker) settle(t *tenant, steps []step, replies []reply, failed bool) (rest time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, r := range replies {
		steps[i].record(r, t)
		steps[i].call.waitingSince = time.Now()
		if r.Result.Outcome == Stopped {
			w.stops.Add(1)
		}
	}
	if failed {
		c := steps[len(replies)].call
		if c.faults++; c.faults == maxFaults {
			c.err = errBroken
		}
	}
	if excess := t.charge(steps, replies); w.queue.slow {
		rest = min(excess, longestRest)
	}
	t.calls = slices.DeleteFunc(t.calls, func(c *call) bool {
		if c.inTurn = false; !c.finished() {
			return false
		}
		close(c.done)
		return true
	})
	if len(t.calls) == 0 {
		w.retire(t)
	} else if q := w.enqueue(t); q != w.queue {
		w.wake(q)
	}
	return rest
}
