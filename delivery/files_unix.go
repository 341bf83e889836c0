//go:build unix

package delivery

import "syscall"

// openFileLimit returns the soft limit, which Go has raised to the hard one at the start.
func openFileLimit() int {
	limit := syscall.Rlimit{Cur: 1024}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // if it fails, the usual default holds
	return int(min(limit.Cur, 1<<20))
}
