//go:build unix

package main_test

import (
	"fmt"
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// openTempDir returns a folder that a process of another user can write to.
func openTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("/tmp", "sealpost-test-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	if err := os.Chmod(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	return dir
}

// forward passes the connections to one Unix socket on to another.
func forward(t *testing.T, from, to string) {
	socket, err := net.Listen("unix", from)
	if err != nil {
		t.Fatal(err)
	}
	testkit.Forward(t, socket, to)
	if err := os.Chmod(from, 0o777); err != nil {
		t.Fatal(err)
	}
}

// closedPort returns a loopback address that is ours until the test ends, and refuses connections.
func closedPort(t *testing.T) string {
	socket := testkit.Must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	t.Cleanup(func() { syscall.Close(socket) })
	testkit.Must(0, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	return fmt.Sprint("127.0.0.1:", testkit.Must(syscall.Getsockname(socket)).(*syscall.SockaddrInet4).Port)
}
