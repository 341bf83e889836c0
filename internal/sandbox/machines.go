package sandbox

import (
	"errors"
	"runtime/debug"
	"slices"

	"github.com/sealpost/sealpost/internal/sandbox/script"
)

// mostMachines bounds the VMs that a child keeps. Making one costs as much as several runs.
const mostMachines = 32

// machine is the VM of one Script, in a child.
type machine struct {
	*script.VM
	scriptID uint64
}

// runTransform runs a script in its own VM. On an input without data it only checks the script.
func (c *child) runTransform(scriptID uint64, source string, in Input) (r Result) {
	m, loaded, err := c.takeMachine(scriptID)
	if err != nil {
		panic(err) // the process is out of memory, which is no fault of this script
	}
	// A script that trips the engine up would do so each time, so that is its result. The process then ends,
	// because its memory may be damaged.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			c.reply(reply{Result: Result{Outcome: Stopped, Message: "the JavaScript engine broke down on it"}, Last: true, Exiting: true})
		}
	}()
	c.setInterrupt(m.Interrupt)
	var head, payload []byte
	if m.WantLogs = in.WantLogs; !loaded {
		err = m.Load(source)
	}
	if err == nil && len(in.Data) == 0 {
		err = m.Check(source)
	} else if err == nil {
		head, payload, err = m.Run(script.Input{Head: in.Head, Payload: in.Data, Envelope: in.Envelope})
	}
	r = transformResult(head, payload, err, c.overdue())
	r.Logs = m.Logs()
	if r.Outcome == Passed && m.Reusable() {
		c.machines = append(c.machines, m)
	} else {
		m.Close()
	}
	return r
}

// takeMachine removes the script's VM from those that are kept, or makes one that has no script yet.
func (c *child) takeMachine(scriptID uint64) (m machine, loaded bool, err error) {
	if at := slices.IndexFunc(c.machines, func(m machine) bool { return m.scriptID == scriptID }); at >= 0 {
		m = c.machines[at]
		c.machines = slices.Delete(c.machines, at, at+1)
		return m, true, nil
	}
	if len(c.machines) == mostMachines {
		c.machines[0].Close()
		c.machines = slices.Delete(c.machines, 0, 1)
	}
	m.scriptID = scriptID
	m.VM, err = script.New()
	return m, false, err
}

// transformResult judges a run. Overdue is the message for one that the watchdog has interrupted.
func transformResult(head, payload []byte, err error, overdue string) Result {
	fault, failed := errors.AsType[*script.Error](err)
	if !failed {
		fault = &script.Error{}
	}
	switch {
	case overdue != "":
		return Result{Outcome: Stopped, Message: fault.At(overdue)}
	case fault.OutOfMemory:
		return Result{Outcome: Stopped, Message: fault.At("it needed more than 32 MiB of memory, and was stopped")}
	case failed:
		return Result{Outcome: Failed, Message: describe(fault)}
	case len(payload) > MaxOutput:
		return Result{Outcome: Failed, Message: "the payload that handler returned is larger than 1 MiB"}
	case len(head) > maxOutputHead:
		return Result{Outcome: Failed, Message: "the URL and headers that handler returned are larger than 32 KiB"}
	}
	return Result{Outcome: Passed, Head: head, Output: payload}
}

func warmUpScripts() {
	if vm, err := script.New(); err == nil {
		vm.Close()
	}
}
