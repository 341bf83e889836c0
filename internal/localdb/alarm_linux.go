package localdb

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// alarm lets one goroutine wait more exactly than time.Sleep, which on Linux can be a millisecond
// late: half of a short round trip. The zero value is ready to use, and must be closed.
type alarm struct{ timer *os.File }

func (a *alarm) sleepUntil(due time.Time) {
	if time.Now().Before(due) && a.set(due) {
		var expirations [8]byte
		_, _ = a.timer.Read(expirations[:])
	}
	time.Sleep(time.Until(due)) // returns at once unless the timer failed
}

func (a *alarm) set(due time.Time) (ok bool) {
	if a.timer == nil {
		fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
		if err != nil {
			return false
		}
		a.timer = os.NewFile(uintptr(fd), "timer")
	}
	wait := max(time.Until(due), 1) // zero would turn the timer off
	return unix.TimerfdSettime(int(a.timer.Fd()), 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}, nil) == nil
}

func (a *alarm) close() { _ = a.timer.Close() }
