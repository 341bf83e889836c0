//go:build unix

package e2e

import (
	"io"
	"net"
	"os"
	"testing"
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
	t.Cleanup(func() { socket.Close() })
	if err := os.Chmod(from, 0o777); err != nil {
		t.Fatal(err)
	}
	pipe := func(dst, src net.Conn) {
		defer dst.Close()
		io.Copy(dst, src)
	}
	go func() {
		for client, err := socket.Accept(); err == nil; client, err = socket.Accept() {
			server, err := net.Dial("unix", to)
			if err != nil {
				client.Close()
				continue
			}
			go pipe(server, client)
			go pipe(client, server)
		}
	}()
}
