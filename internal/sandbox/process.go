package sandbox

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

// processName fits the 15 characters that Linux shows.
const processName = "sealpost-logic"

// process is the node's side of a child. One goroutine uses it at a time.
type process struct {
	cmd         *exec.Cmd
	input, from *os.File
	out         *gob.Encoder
	in          *gob.Decoder
	lastWords   firstBytes
	exited      chan struct{}
}

func startProcess(memory int) (*process, error) {
	path, err := ownProgram()
	if err != nil {
		return nil, err
	}
	childIn, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = childIn.Close() }()
	from, childOut, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	defer func() { _ = childOut.Close() }()

	p := &process{input: input, from: from, out: gob.NewEncoder(input), in: gob.NewDecoder(from), exited: make(chan struct{})}
	p.cmd = &exec.Cmd{
		Path: path, Args: []string{processName}, Stdin: childIn, Stdout: childOut, Stderr: &p.lastWords,
		// The C library would otherwise reserve 64 MiB of the capped addresses for each thread.
		Env: []string{memoryVariable + "=" + strconv.Itoa(memory), "GOMAXPROCS=1", "GOTRACEBACK=none", "MALLOC_ARENA_MAX=1"},
	}
	if err := p.cmd.Start(); err != nil {
		return nil, errors.Join(err, input.Close(), from.Close())
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // run reports how it ended
	}()
	return p, nil
}

// ownProgram returns a path that starts the program that is running.
func ownProgram() (string, error) {
	const link = "/proc/self/exe" // still this version after an upgrade has replaced the file
	if _, err := os.Stat(link); err == nil {
		return link, nil
	}
	if path, err := os.Executable(); err == nil {
		return path, nil
	}
	return exec.LookPath(os.Args[0])
}

// run gives the child a turn and returns its replies, in order. After an error, which is a fault
// of the sandbox, or a reply that is Exiting, the process must be closed.
func (p *process) run(t turn) (replies []reply, err error) {
	silence := time.AfterFunc(longestSilence, p.kill)
	defer silence.Stop()
	for err = p.out.Encode(t); err == nil; {
		var r reply
		if err = p.in.Decode(&r); err != nil {
			break
		}
		if silence.Reset(longestSilence); r.Heartbeat {
			continue
		}
		if replies = append(replies, r); r.Last {
			return replies, nil
		}
	}
	p.kill()
	<-p.exited
	if p.ranOutOfMemory() {
		return append(replies, reply{Result: Result{Outcome: Stopped, Message: outOfMemory}, Last: true, Exiting: true}), nil
	}
	if !silence.Stop() {
		return replies, fmt.Errorf("the process was silent for %v", longestSilence)
	}
	firstLine, _, _ := strings.Cut(string(p.lastWords), "\n")
	return replies, fmt.Errorf("the process ended (%v): %s", p.cmd.ProcessState, firstLine)
}

// ranOutOfMemory reads the words with which Go's runtime dies at the cap. A process that the
// system killed for want of memory has none, and its program is not blamed.
func (p *process) ranOutOfMemory() bool {
	return slices.ContainsFunc([]string{"out of memory", "cannot allocate memory", "stack exceeds"}, func(words string) bool {
		return bytes.Contains(p.lastWords, []byte(words))
	})
}

func (p *process) kill() { _ = p.cmd.Process.Kill() } // fails only if it has ended

// close ends the process and waits for that.
func (p *process) close() {
	p.kill()
	<-p.exited
	_, _ = p.input.Close(), p.from.Close()
}

// firstBytes is a writer that keeps the start of what it is given.
type firstBytes []byte

func (b *firstBytes) Write(text []byte) (int, error) {
	const kept = 512
	*b = append(*b, text[:min(len(text), kept-len(*b))]...)
	return len(text), nil
}
