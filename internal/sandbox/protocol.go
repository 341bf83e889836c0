package sandbox

import "time"

// The node and a child talk in gob. The node sends a turn, and the child answers its programs one
// by one and in order, so the first without an answer is the one at fault if the child dies.

// turn is one tenant's work for a child.
type turn struct {
	Tasks []task
	// Quick gives each run only its quickLimit, because other tenants need this process soon.
	Quick bool
}

// task is what remains of one Job.
type task struct {
	Kind  Kind
	Input Input
	// Sources is empty for a transform that has the ScriptID of the task before it.
	Sources  []string
	ScriptID uint64
	// Short says for each source whether it gets only its shortLimit.
	Short []bool
}

// reply answers the next program of a turn, unless it is a heartbeat.
type reply struct {
	// Heartbeat says only that the child is still at work.
	Heartbeat bool
	Result    Result
	Took      time.Duration
	// TooSlow says that the run passed its quickLimit. That is no verdict, and there is no Result.
	TooSlow bool
	// Last ends the turn, whether or not programs remain.
	Last bool
	// Exiting says that the child takes no further turn.
	Exiting bool
}

const (
	// memoryVariable holds a child's memory cap in bytes. Its presence makes the program a child.
	memoryVariable = "SEALPOST_SANDBOX_CHILD"

	heartbeatEvery = 200 * time.Millisecond
	// A child that is silent for this long in a turn is frozen. That is no fault of its program.
	longestSilence = slowdown * 1500 * time.Millisecond

	outOfMemory = "it needed too much memory, and was stopped"
)
