package attempt

import (
	"bufio"
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"golang.org/x/net/proxy"

	"github.com/sealpost/sealpost/internal/netguard"
)

// tunnel asks the proxy for a connection to a judged address. Plain HTTP is tunnelled too: a proxy
// that forwards requests would either look the name up again or rewrite the Host header.
func (s *Sender) tunnel(ctx context.Context, address string) (net.Conn, error) {
	via, dialer := s.cfg.Proxy, s.cfg.Guard.Dialer()
	if strings.HasPrefix(via.Scheme, "socks5") {
		socks, err := proxy.FromURL(via, forwardDialer{dialer})
		if err != nil {
			return nil, err
		}
		return socks.(proxy.ContextDialer).DialContext(ctx, "tcp", address)
	}

	socket, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(via.Hostname(), cmp.Or(via.Port(), via.Scheme)))
	if err == nil && via.Scheme == "https" {
		socket, err = s.handshake(ctx, socket, via.Hostname())
	}
	if err != nil {
		return nil, err
	}
	stopWatching := context.AfterFunc(ctx, func() { _ = socket.Close() })
	err = s.requestTunnel(socket, address)
	if !stopWatching() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return socket, nil
}

func (s *Sender) requestTunnel(socket net.Conn, address string) error {
	head := fmt.Appendf(nil, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n", address)
	if user := s.cfg.Proxy.User; user != nil {
		password, _ := user.Password()
		head = appendHeader(head, "Proxy-Authorization",
			"Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if _, err := socket.Write(append(head, "\r\n"...)); err != nil {
		return err
	}
	// Nothing is lost with the buffer, as we speak first in the tunnel.
	answer, err := http.ReadResponse(bufio.NewReader(io.LimitReader(socket, wireBytes)), &http.Request{Method: http.MethodConnect})
	if err != nil {
		return errNotHTTP
	}
	if answer.StatusCode/100 != 2 {
		return proxyRefusal(answer.StatusCode)
	}
	return nil
}

// proxyRefusal is the status with which a proxy declined a tunnel.
type proxyRefusal int

func (p proxyRefusal) Error() string { return "the proxy answered " + statusText(int(p)) }

type forwardDialer struct{ netguard.Dialer }

func (d forwardDialer) Dial(network, address string) (net.Conn, error) {
	return d.DialContext(context.Background(), network, address)
}
