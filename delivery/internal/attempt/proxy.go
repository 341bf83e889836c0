package attempt

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// proxy is the operator's outbound proxy.
type proxy struct {
	cfg     Config
	address string
	socks   bool
	// head is the Proxy-Authorization line, if there are credentials, and masks hides them.
	head   string
	masks  *masks
	probes singleflight.Group
}

func newProxy(cfg Config) *proxy {
	via := cfg.Proxy
	port := cmp.Or(via.Port(), map[string]string{"http": "80", "https": "443"}[via.Scheme], "1080")
	p := &proxy{cfg: cfg, address: net.JoinHostPort(via.Hostname(), port), socks: strings.HasPrefix(via.Scheme, "socks5")}
	if via.User != nil {
		password, _ := via.User.Password()
		basic := base64.StdEncoding.EncodeToString([]byte(via.User.Username() + ":" + password))
		p.head = string(outgoing.AppendHeader(nil, "Proxy-Authorization", "Basic "+basic))
		p.masks = newMasks([]string{strings.TrimRight(basic, "="), cmp.Or(password, via.User.Username())})
	}
	return p
}

// dial connects to the proxy itself.
func (p *proxy) dial(ctx context.Context) (net.Conn, error) {
	socket, err := p.cfg.Guard.Dialer().DialContext(ctx, "tcp", p.address)
	if err != nil {
		return nil, p.unreachable(err)
	}
	if p.cfg.Proxy.Scheme != "https" {
		return socket, nil
	}
	secure := tls.Client(socket, &tls.Config{
		ServerName: p.cfg.Proxy.Hostname(), RootCAs: p.cfg.RootCAs, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
		Time: clock.Now,
	})
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, p.unreachable(err)
	}
	return secure, nil
}

// open connects to the proxy and has a first exchange with it, which ends when ctx does.
func (p *proxy) open(ctx context.Context, exchange func(net.Conn) error) (net.Conn, error) {
	socket, err := p.dial(ctx)
	if err != nil {
		return nil, err
	}
	stopWatching := context.AfterFunc(ctx, func() { closeSocket(socket) })
	if err = exchange(socket); !stopWatching() {
		return nil, ctx.Err()
	}
	if err != nil {
		closeSocket(socket)
		return nil, err
	}
	return socket, nil
}

// tunnel asks the proxy for a connection to a host and port.
func (p *proxy) tunnel(ctx context.Context, address string) (net.Conn, error) {
	return p.open(ctx, func(socket net.Conn) error {
		if p.socks {
			return p.socksConnect(socket, address)
		}
		resp, err := p.ask(socket, fmt.Sprintf("CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n", address))
		if err != nil || resp.status/100 == 2 {
			return err
		}
		return p.refusal(resp, true)
	})
}

// ask sends a request without a body and reads the head of the answer. It reads no further, because
// an HTTP/2 server at the end of a tunnel may speak before we do.
func (p *proxy) ask(socket net.Conn, head string) (response, error) {
	if _, err := socket.Write([]byte(head + p.head + "\r\n")); err != nil {
		return response{}, err
	}
	w := openWire(oneByte{socket})
	defer w.release()
	var resp response
	err := resp.readStatus(w.Reader)
	if err == nil {
		err = resp.readHeader(w.Reader)
	}
	if resp.status >= http.StatusMultipleChoices {
		err = nil
	}
	return resp, err
}

// oneByte keeps a buffered reader from reading ahead.
type oneByte struct{ net.Conn }

func (c oneByte) Read(p []byte) (int, error) { return c.Conn.Read(p[:min(len(p), 1)]) }

// connectToForward connects for an http:// receiver, whose requests an HTTP proxy forwards.
//
// A forwarded request names the judged address, or the proxy could be given another by DNS. But the
// proxy then puts that address in the Host header. So a receiver that we resolve by name gets a
// tunnel, which keeps its Host, wherever the proxy allows one to its port.
func (e *Endpoint) connectToForward(ctx context.Context, r route) (*conn, error) {
	origin := e.to.Authority
	if r.hosts[0] != e.to.Host {
		c, err := e.dialAny(ctx, r)
		if refusal, ok := errors.AsType[*proxyRefusal](err); !ok || !refusal.denied {
			return c, err
		}
		// Only one address can be named, and a proxy is likelier to have a route to IPv4.
		ipv4 := slices.IndexFunc(r.hosts, func(host string) bool { return !strings.Contains(host, ":") })
		origin = net.JoinHostPort(r.hosts[max(ipv4, 0)], strconv.Itoa(int(e.to.Port)))
	}
	p := e.sender.proxy
	socket, err := p.dial(ctx)
	if err != nil {
		return nil, &stepError{stepProxy, err}
	}
	return &conn{Conn: socket, socket: socket, opened: time.Now(), proxied: true, origin: "http://" + origin, proxyHead: p.head}, nil
}
