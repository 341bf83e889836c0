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

// cpu is processor time used so far.
type cpu struct{ sealpost, postgres time.Duration }

func (n *node) cpuSince(before cpu) cpu {
	return cpu{familyTime(n.pid()) - before.sealpost, familyTime(n.postgres.PID()) - before.postgres}
}

// familyTime adds up a process and its children, living or ended.
func familyTime(pid int) (total time.Duration) {
	const tick = 10 * time.Millisecond
	// After the name come the state and the parent, and later four times: user and system, own and of ended children.
	const parentField, firstTime, afterTimes = 1, 11, 15
	id := strconv.Itoa(pid)
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		stat, _ := os.ReadFile(file)
		fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
		if len(fields) < afterTimes || fields[parentField] != id && filepath.Base(filepath.Dir(file)) != id {
			continue
		}
		for _, field := range fields[firstTime:afterTimes] {
			ticks, _ := strconv.Atoi(field)
			total += time.Duration(ticks) * tick
		}
	}
	return total
}
