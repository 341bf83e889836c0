package attempt

import (
	"net"

	"golang.org/x/sys/windows"
)

var (
	refusedErrors     = []error{windows.WSAECONNREFUSED}
	resetErrors       = []error{windows.WSAECONNRESET, windows.WSAECONNABORTED}
	unreachableErrors = []error{windows.WSAEHOSTUNREACH, windows.WSAENETUNREACH}
	exhaustedErrors   = []error{windows.WSAEMFILE, windows.WSAENOBUFS}
)

func socketQuiet(socket net.Conn) bool { return nothingToRead(socket, quietCheckWait) }
