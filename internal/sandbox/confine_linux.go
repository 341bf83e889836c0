package sandbox

import (
	"fmt"
	"os"
	"syscall"
)

// confine has the kernel refuse memory beyond the cap, for an allocation too sudden for the watchdog.
func confine(memory uint64) error {
	// If the machine or the container runs out of memory all the same, this process goes and the node stays.
	_ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0)
	_ = os.WriteFile("/proc/self/comm", []byte(processName), 0)
	if raceDetector {
		return nil // it maps several times the heap
	}
	const (
		// Go maps its heap in pieces, and reserves addresses for it in larger ones.
		mapSlack, reserveSlack = 16 << 20, 128 << 20
		unknownUse             = 128 << 20
	)
	var addresses, data, other uint64 // in pages
	statm, _ := os.ReadFile("/proc/self/statm")
	if _, err := fmt.Sscan(string(statm), &addresses, &other, &other, &other, &other, &data); err != nil {
		return lowerLimit(syscall.RLIMIT_DATA, unknownUse+memory) // /proc is not mounted
	}
	page := uint64(os.Getpagesize())
	if err := lowerLimit(syscall.RLIMIT_DATA, data*page+memory+mapSlack); err != nil {
		return err
	}
	// The limit on data lets one mapping of any size through if its addresses were reserved before.
	return lowerLimit(syscall.RLIMIT_AS, addresses*page+memory+reserveSlack)
}

func lowerLimit(resource int, most uint64) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(resource, &limit); err != nil {
		return err
	}
	most = min(most, limit.Cur)
	return syscall.Setrlimit(resource, &syscall.Rlimit{Cur: most, Max: most})
}
