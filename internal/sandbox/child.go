package sandbox

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"runtime/metrics"
	"strconv"
	"sync"
	"syscall"
	"time"
)

const (
	// A turn ends with the task that takes it past this, so that other tenants get theirs.
	turnLength = slowdown * 5 * time.Millisecond
	watchEvery = 5 * time.Millisecond
	// A run that goes on for this long after it was interrupted is ended with its process.
	interruptGrace = slowdown * 20 * time.Millisecond
	// A child that holds more than this between turns makes way for a new one, so that what other
	// tenants' programs left behind does not count against the next.
	mostKept = 24 << 20
)

// init turns any program that can start a child, a test included, into that child.
func init() {
	memory, err := strconv.ParseUint(os.Getenv(memoryVariable), 10, 63)
	if err != nil {
		return
	}
	go func() { // not on the thread that initialisation is locked to
		if err := serve(memory); !errors.Is(err, io.EOF) {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}()
	select {}
}

// child is the state of a sandbox process.
type child struct {
	programs programs
	// machines has the least recently used first.
	machines []machine
	memory   uint64
	watchdog *time.Ticker

	mu        sync.Mutex
	out       *gob.Encoder
	run       watched
	repliedAt time.Time
}

// watched is the run under way. It is zero between runs.
type watched struct {
	// started is the processor time at which it began.
	started, limit time.Duration
	quick          bool
	// interrupt is set for a run that can be ended without the process. interrupted says that it was.
	interrupt   func()
	interrupted bool
}

// serve takes turns until the node closes its end of the pipes.
func serve(memory uint64) error {
	// A terminal or a service manager signals the node's children too, while the node still needs them.
	signal.Ignore(os.Interrupt, syscall.SIGTERM)
	debug.SetGCPercent(300)
	debug.SetMemoryLimit(int64(memory / 4 * 3))
	debug.SetMaxStack(int(memory / 4))
	if err := confine(memory); err != nil {
		return fmt.Errorf("limit the sandbox's memory: %w", err)
	}
	c := &child{programs: programs{}, memory: memory, watchdog: time.NewTicker(watchEvery), out: gob.NewEncoder(os.Stdout)}
	go c.watch()
	for in := gob.NewDecoder(os.Stdin); ; {
		c.watchdog.Stop()
		var t turn
		if err := in.Decode(&t); err != nil {
			return err
		}
		c.watchdog.Reset(watchEvery)
		for _, task := range t.Tasks {
			warmUp[task.Kind]()
		}
		began, known := processorTime(), len(c.programs)
		last := c.take(t, began)
		if len(c.programs) > known || processorTime()-began > turnLength {
			last.Exiting = !c.tidy()
		}
		c.reply(last)
	}
}

// take runs a turn. It sends every reply but the last, which it returns.
func (c *child) take(t turn, began time.Duration) (last reply) {
	now := began
	for i, task := range t.Tasks {
		if task.Sources == nil {
			t.Tasks[i].Sources, task.Sources = t.Tasks[i-1].Sources, t.Tasks[i-1].Sources
		}
		run := c.runner(task)
		for j, source := range task.Sources {
			started, limit := now, task.Kind.timeLimit(len(source)+task.Input.size())
			if t.Quick {
				limit = task.Kind.quickLimit(len(source), task.Input.size())
			} else if task.Short[j] {
				limit = shortLimit(len(source), len(task.Input.Data))
			}
			c.setRun(watched{started: started, limit: limit, quick: t.Quick})
			r := reply{Result: run(source)}
			if ended := c.setRun(watched{}); ended.interrupted && t.Quick {
				r = reply{TooSlow: true}
			}
			now = processorTime()
			r.Took = now - started
			// A task is cut in two only when it is slow, because its data must then be parsed again.
			r.Last = now-began > limit || j == len(task.Sources)-1 && (i == len(t.Tasks)-1 || now-began > turnLength)
			if r.Last {
				return r
			}
			c.reply(r)
		}
	}
	panic("sandbox: an empty turn")
}

// runner returns a function that runs each of a task's programs.
func (c *child) runner(t task) func(source string) Result {
	if t.Kind == Transform {
		return func(source string) Result { return c.runTransform(t.ScriptID, source, t.Input) }
	}
	return c.programs.on(t.Kind, t.Input)
}

// tidy gives back the memory that a turn left behind, and reports whether little enough remains.
func (c *child) tidy() bool {
	const live = "/gc/heap/live:bytes"
	if memoryInUse() > c.memory/2 || readMetric(live) > mostKept {
		debug.FreeOSMemory()
	}
	return readMetric(live) <= mostKept
}

func (c *child) setRun(run watched) (before watched) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before, c.run, c.repliedAt = c.run, run, time.Now()
	return before
}

func (c *child) setInterrupt(interrupt func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.run.interrupt = interrupt
}

// overdue returns the message for the run under way if it was interrupted, and else "".
func (c *child) overdue() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.run.interrupted {
		return ""
	}
	return c.run.tooLong()
}

func (w watched) tooLong() string {
	return fmt.Sprintf("it ran for more than %v, and was stopped", w.limit.Truncate(10*time.Millisecond))
}

func (c *child) reply(r reply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.send(r)
}

// send must be called with mu held.
func (c *child) send(r reply) {
	if c.out.Encode(r) != nil || r.Exiting {
		os.Exit(0)
	}
	c.repliedAt = time.Now()
}

// watch ends the process when a run passes a limit. It goes by processor time, so that a busy or
// frozen machine is not taken for a slow program.
func (c *child) watch() {
	for range c.watchdog.C {
		c.mu.Lock()
		took := processorTime() - c.run.started
		stop := func(message string) {
			c.send(reply{Result: Result{Outcome: Stopped, Message: message}, Took: took, Last: true, Exiting: true})
		}
		switch {
		case c.run.limit == 0:
		case took > c.run.limit && c.run.interrupt != nil && (!c.run.interrupted || took < c.run.limit+interruptGrace):
			c.run.interrupt()
			c.run.interrupted = true
		case took > c.run.limit && c.run.quick:
			c.send(reply{TooSlow: true, Took: took, Last: true, Exiting: true})
		case took > c.run.limit:
			stop(c.run.tooLong())
		case memoryInUse() > c.memory:
			stop(outOfMemory)
		case time.Since(c.repliedAt) > heartbeatEvery:
			c.send(reply{Heartbeat: true})
		}
		c.mu.Unlock()
	}
}

func memoryInUse() uint64 {
	return readMetric("/memory/classes/total:bytes") - readMetric("/memory/classes/heap/released:bytes")
}

func readMetric(name string) uint64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
