package sandbox

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/hostile"
)

// These tests are not parallel, because each takes every child of the test process for its own.

func children() (pids []int) {
	lists, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, list := range lists {
		var pid, parent int
		var name, state string
		stat, _ := os.ReadFile(list)
		fmt.Sscan(string(stat), &pid, &name, &state, &parent)
		if parent == os.Getpid() && state != "Z" {
			pids = append(pids, pid)
		}
	}
	return pids
}

func TestAProcessThatIsKilledOrFrozenIsNoFaultOfItsProgram(t *testing.T) {
	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		if signal == syscall.SIGSTOP && raceDetector {
			continue // the wait for it would be ten times as long
		}
		p := newPool(t)
		want(t, outcomes(t, p, "a", Filter, job(`1`, `true`)), "P")
		for _, pid := range children() {
			syscall.Kill(pid, signal)
		}
		want(t, outcomes(t, p, "a", Filter, job(`1`, `true`, `false`)), "PR")
		if p.Faults() != 1 || p.Stops() != 0 {
			t.Errorf("signal %d gave %d faults and %d stops", i, p.Faults(), p.Stops())
		}
	}
}

func TestACallWhoseProcessesKeepDyingFailsWithoutAVerdict(t *testing.T) {
	p := newPool(t)
	// Large data lengthens the time limit, so that every kill comes before it.
	jobs := []Job{job(`"`+strings.Repeat("a", 8<<20)+`"`, hostile.Endless)}
	done := make(chan error, 1)
	go func() { done <- p.Run(t.Context(), "a", Filter, jobs) }()
	testkit.Eventually(t, "the call to give up", func() bool {
		for _, pid := range children() {
			syscall.Kill(pid, syscall.SIGKILL)
		}
		return len(done) > 0
	})
	if err := <-done; !errors.Is(err, errBroken) || jobs[0].Results[0].Outcome != NotRun {
		t.Errorf("got %v and %+v", err, jobs[0].Results)
	}
}

func TestAProcessHasNoSettingsAndOutlastsTheNodesSignals(t *testing.T) {
	t.Setenv("SEALPOST_MASTER_KEY", "CANARY")
	p := newPool(t)
	want(t, outcomes(t, p, "a", Filter, job(`1`, `true`)), "P")
	pid := children()[0]
	environment, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/environ")
	if err != nil || strings.Contains(string(environment), "CANARY") {
		t.Errorf("its environment is %q, %v", environment, err)
	}
	syscall.Kill(pid, syscall.SIGINT)
	syscall.Kill(pid, syscall.SIGTERM)
	want(t, outcomes(t, p, "a", Filter, job(`1`, `true`)), "P")
	if p.Faults() != 0 {
		t.Error("it ended")
	}
}

func TestTheKernelRefusesOneHugeAllocation(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector needs more than the cap")
	}
	p := newPool(t)
	want(t, outcomes(t, p, "a", Filter, job(`1`, `true`)), "P")
	limits, _ := os.ReadFile("/proc/" + strconv.Itoa(children()[0]) + "/limits")
	for line := range strings.Lines(string(limits)) {
		if (strings.HasPrefix(line, "Max data size") || strings.HasPrefix(line, "Max address space")) && strings.Contains(line, "unlimited") {
			t.Error(line)
		}
	}
	// The data arrives before the watchdog starts, so only the kernel can refuse it.
	jobs := []Job{job(`"`+strings.Repeat("a", 200<<20)+`"`, `true`)}
	want(t, outcomes(t, p, "a", Filter, jobs...), "S")
	want(t, jobs[0].Results[0].Message, outOfMemory)
}
