package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// These read Linux's /proc, and return zero where there is none.

func (p *process) peakMemory() int64    { return p.memory("VmHWM:") }
func (p *process) presentMemory() int64 { return p.memory("VmRSS:") }

func (p *process) memory(label string) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.pid()))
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
