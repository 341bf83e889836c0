package testkit

import (
	"io"
	"net"
	"testing"
)

// Forward passes the listener's connections on to a Unix socket until the test ends.
func Forward(t testing.TB, from net.Listener, socket string) {
	t.Cleanup(func() { _ = from.Close() })
	pass := func(dst, src net.Conn) {
		_, _ = io.Copy(dst, src)
		_ = dst.Close()
	}
	go func() {
		for client, err := from.Accept(); err == nil; client, err = from.Accept() {
			server, err := net.Dial("unix", socket)
			if err != nil {
				_ = client.Close()
				continue
			}
			go pass(server, client)
			go pass(client, server)
		}
	}()
}

// PortFor returns a loopback address that leads to a Unix socket, for a server such as nginx that cannot be
// asked for any free port.
func PortFor(t testing.TB, socket string) (address string) {
	port := Must(net.Listen("tcp", "127.0.0.1:0"))
	Forward(t, port, socket)
	return port.Addr().String()
}
