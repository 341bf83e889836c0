package localdb

import (
	"fmt"
	"io"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Link is a loopback address that leads to a server over a network that can be slow, break or go
// silent. It is for the tests and the benchmark: anyone on this machine can reach the server through it.
type Link struct {
	socket net.Listener
	delay  atomic.Int64

	mu    sync.Mutex
	to    *Server // nil while the link is cut
	pipes map[*pipe]bool
}

// pipe is one connection through a link.
type pipe struct {
	client, server net.Conn
	silent         atomic.Bool
}

// NewLink returns a link to the server. The caller must Close it.
func NewLink(to *Server) (*Link, error) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	l := &Link{socket: socket, to: to, pipes: map[*pipe]bool{}}
	go func() {
		for client, err := socket.Accept(); err == nil; client, err = socket.Accept() {
			go l.serve(client)
		}
	}()
	return l, nil
}

// URL is like the server's, through the link.
func (l *Link) URL(database string) string {
	return fmt.Sprintf("postgres://%s@%s/%s?sslmode=disable", superuser, l.socket.Addr(), database)
}

// Move sends new connections to another server, as a change of DNS does. Nil refuses them.
func (l *Link) Move(to *Server) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.to = to
}

// Delay holds everything that the clients send for that long, which adds as much to each round trip.
func (l *Link) Delay(d time.Duration) { l.delay.Store(int64(d)) }

// Silence makes the open connections pass nothing more, not even their end. The server loses them after
// 30 s, as it would by the keep-alive probes that a node asks for, and which the link answers.
func (l *Link) Silence() {
	l.each(func(p *pipe) {
		p.silent.Store(true)
		time.AfterFunc(30*time.Second, func() { _ = p.server.Close() })
	})
}

// Cut closes the open connections, and refuses new ones until Move.
func (l *Link) Cut() {
	l.Move(nil)
	l.each((*pipe).close)
}

// Close ends the link.
func (l *Link) Close() {
	_ = l.socket.Close()
	l.Cut()
}

func (l *Link) each(fn func(*pipe)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for p := range l.pipes {
		fn(p)
	}
}

func (l *Link) serve(client net.Conn) {
	p := l.open(client)
	if p == nil {
		_ = client.Close()
		return
	}
	go p.pass(p.client, p.server, nil)
	if p.pass(p.server, p.client, &l.delay); !p.silent.Load() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.pipes, p)
	}
}

func (l *Link) open(client net.Conn) *pipe {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.to == nil {
		return nil
	}
	server, err := dial(l.to.host.address())
	if err != nil {
		return nil
	}
	p := &pipe{client: client, server: server}
	l.pipes[p] = true
	return p
}

func dial(address url.Values) (net.Conn, error) {
	host := address.Get("host")
	port, _ := strconv.Atoi(address.Get("port"))
	if strings.HasPrefix(host, "/") {
		return net.Dial("unix", fmt.Sprintf("%s/.s.PGSQL.%d", host, port))
	}
	return net.Dial("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
}

// pass copies one direction until it ends.
func (p *pipe) pass(dst io.Writer, src io.Reader, delay *atomic.Int64) {
	type piece struct {
		bytes []byte
		due   time.Time
	}
	pieces := make(chan piece, 1024)
	go func() {
		defer close(pieces)
		for buffer := make([]byte, 32<<10); ; {
			n, err := src.Read(buffer)
			if err != nil {
				return
			}
			next := piece{append([]byte(nil), buffer[:n]...), time.Now()}
			if delay != nil {
				next.due = next.due.Add(time.Duration(delay.Load()))
			}
			pieces <- next
		}
	}()
	var wait alarm
	defer wait.close()
	for next := range pieces {
		if wait.sleepUntil(next.due); !p.silent.Load() {
			_, _ = dst.Write(next.bytes) // if it fails, the other direction ends too
		}
	}
	if !p.silent.Load() {
		p.close()
	}
}

func (p *pipe) close() { _, _ = p.client.Close(), p.server.Close() }
