//go:build unix

package attempt

import (
	"errors"
	"net"
	"syscall"
)

var (
	refusedErrors     = []error{syscall.ECONNREFUSED}
	resetErrors       = []error{syscall.ECONNRESET, syscall.ECONNABORTED, syscall.EPIPE}
	unreachableErrors = []error{syscall.EHOSTUNREACH, syscall.ENETUNREACH}
	exhaustedErrors   = []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOBUFS}
)

// socketQuiet asks the kernel, which answers at once as Go's sockets never block.
func socketQuiet(socket net.Conn) bool {
	direct, ok := socket.(syscall.Conn)
	if !ok {
		return nothingToRead(socket, quietCheckWait)
	}
	raw, err := direct.SyscallConn()
	if err != nil {
		return false
	}
	var readErr error
	err = raw.Control(func(fd uintptr) {
		var one [1]byte
		_, readErr = syscall.Read(int(fd), one[:])
	})
	return err == nil && errors.Is(readErr, syscall.EAGAIN)
}
