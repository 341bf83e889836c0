//go:build !linux && !windows

package sandbox

// confine leaves the cap to the watchdog, because macOS enforces no limit on a process's memory.
func confine(uint64) error { return nil }
