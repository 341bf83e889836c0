package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// These read Linux's /proc, and return zero where there is none.

func (p *process) peakMemory() int64    { return memoryOf(strconv.Itoa(p.pid()), "VmHWM:") }
func (p *process) presentMemory() int64 { return memoryOf(strconv.Itoa(p.pid()), "VmRSS:") }

// watchFamilyMemory samples the memory of the process and its children together. Stop returns the peak.
func (p *process) watchFamilyMemory(ctx context.Context) (stop func() int64) {
	ctx, cancel := context.WithCancel(ctx)
	result := make(chan int64, 1)
	go func() {
		var peak int64
		for pause(ctx, 20*time.Millisecond) == nil {
			total := p.presentMemory()
			lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", p.pid()))
			for _, list := range lists {
				children, _ := os.ReadFile(list)
				for child := range strings.FieldsSeq(string(children)) {
					total += memoryOf(child, "VmHWM:")
				}
			}
			peak = max(peak, total)
		}
		result <- peak
	}()
	return func() int64 {
		cancel()
		return <-result
	}
}

func memoryOf(pid, label string) int64 {
	status, _ := os.ReadFile("/proc/" + pid + "/status")
	_, rest, _ := strings.Cut(string(status), label)
	var kibibytes int64
	_, _ = fmt.Sscan(rest, &kibibytes)
	return kibibytes << 10
}

// cpu is processor time. The benchmark does the same work for every delivery, so its own time shows
// how fast the machine was. With --database-away that includes the link.
type cpu struct{ sealpost, postgres, bench time.Duration }

func (n *node) cpuSince(before cpu) cpu {
	return cpu{familyTime(n.pid()) - before.sealpost, familyTime(n.postgres.PID()) - before.postgres, ownTime() - before.bench}
}

func (c cpu) per(deliveries int) cpu {
	count := time.Duration(max(1, deliveries))
	return cpu{c.sealpost / count, c.postgres / count, c.bench / count}
}

func (c cpu) String() string {
	return fmt.Sprintf("Sealpost %s, PostgreSQL %s, the benchmark %s", microseconds(c.sealpost), microseconds(c.postgres), microseconds(c.bench))
}

func ownTime() time.Duration {
	_, own, _ := readTimes("/proc/self/stat")
	return own
}

// familyTime adds up a process and its children, living or ended.
func familyTime(pid int) (total time.Duration) {
	id := strconv.Itoa(pid)
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		if parent, own, ended := readTimes(file); parent == id || filepath.Base(filepath.Dir(file)) == id {
			total += own + ended
		}
	}
	return total
}

// readTimes returns a process's parent, its own time, and that of its children that have ended.
func readTimes(file string) (parent string, own, ended time.Duration) {
	const tick = 10 * time.Millisecond
	// After the name come the state and the parent, and later four times: user and system, own and of ended children.
	const parentField, firstTime = 1, 11
	var ticks [4]time.Duration
	stat, _ := os.ReadFile(file)
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	if len(fields) < firstTime+len(ticks) {
		return "", 0, 0
	}
	for i := range ticks {
		count, _ := strconv.Atoi(fields[firstTime+i])
		ticks[i] = time.Duration(count) * tick
	}
	return fields[parentField], ticks[0] + ticks[1], ticks[2] + ticks[3]
}
