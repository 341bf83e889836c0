package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"
)

const (
	headerTimeout = 10 * time.Second
	// writeTimeout leaves room for a test ping of a minute. Streams move their own deadline.
	writeTimeout = 90 * time.Second
	// idleTimeout is above the minute of common balancers, so that they close a connection first.
	idleTimeout    = 75 * time.Second
	maxHeaderBytes = 64 << 10
)

// listener is a bound address and the server for it.
type listener struct {
	socket net.Listener
	server *http.Server
}

func (n *Node) listen() (err error) {
	if n.main, err = n.bind(n.cfg.Listen); err != nil {
		return fmt.Errorf("SEALPOST_LISTEN: %w", err)
	}
	n.URL = "http://" + n.main.reachableAt(n.cfg.Listen)
	if n.cfg.Certificate != nil {
		n.URL = "https://" + n.main.reachableAt(n.cfg.Listen)
		n.main.server.TLSConfig = &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return n.cfg.Certificate.current(n.log), nil },
		}
	}
	if n.cfg.MetricsListen != "" {
		if n.monitor, err = n.bind(n.cfg.MetricsListen); err != nil {
			return fmt.Errorf("SEALPOST_METRICS_LISTEN: %w", err)
		}
		n.MetricsURL = "http://" + n.monitor.reachableAt(n.cfg.MetricsListen)
	}
	return nil
}

func (n *Node) bind(address string) (*listener, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, fmt.Errorf("%q is not an address; write it like 127.0.0.1:8071, or :8071 for every interface", address)
	}
	socket, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	readTimeout := cmp.Or(n.cfg.ReadTimeout, 30*time.Second)
	return &listener{socket: socket, server: &http.Server{
		ReadHeaderTimeout: min(headerTimeout, readTimeout),
		ReadTimeout:       readTimeout,
		WriteTimeout:      readTimeout + writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(n.log.Handler(), slog.LevelWarn),
	}}, nil
}

// reachableAt returns the address as it was asked for, with the port that it got, and with
// loopback in place of "every interface".
func (l *listener) reachableAt(asked string) string {
	host, _, _ := net.SplitHostPort(asked)
	bound := l.socket.Addr().(*net.TCPAddr)
	if bound.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, strconv.Itoa(bound.Port))
}

func (n *Node) serve(l *listener, handler http.Handler) {
	l.server.Handler = handler
	n.background.Go(func() {
		var err error
		if l.server.TLSConfig != nil {
			err = l.server.ServeTLS(l.socket, "", "")
		} else {
			err = l.server.Serve(l.socket)
		}
		if !errors.Is(err, http.ErrServerClosed) {
			n.failed <- fmt.Errorf("serve %s: %w", l.socket.Addr(), err)
		}
	})
}

func (l *listener) close() {
	if l != nil {
		_ = l.server.Close()
		_ = l.socket.Close() // it may never have been served
	}
}
