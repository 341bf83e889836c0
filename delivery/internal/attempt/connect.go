package attempt

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"time"
)

const (
	// headStart is how long one address is tried alone before the next joins it.
	headStart = 250 * time.Millisecond
	// A name with many silent addresses must not multiply the sockets of each attempt.
	maxAddresses = 4
)

// connect opens a connection to a destination that the guard has just judged.
func (e *Endpoint) connect(ctx context.Context, req *request, http2 bool) (*conn, error) {
	ctx, cancel := context.WithDeadline(ctx, req.deadline)
	defer cancel()
	r, err := e.route(ctx)
	if req.proxied = r.proxied; err != nil {
		return nil, &stepError{stepResolve, err}
	}
	var c *conn
	switch {
	case e.to.Secure:
		c, err = e.connectSecurely(ctx, r, http2)
	case r.proxied && !e.sender.proxy.socks && !http2:
		c, err = e.connectToForward(ctx, r)
	default:
		c, err = e.dialAny(ctx, r)
	}
	if err == nil && http2 {
		err = c.startHTTP2(ctx, req.deadline)
	}
	return c, err
}

// route is the way to a receiver.
type route struct {
	// hosts are the addresses to try, or the one name that the proxy is given.
	hosts   []string
	proxied bool
}

func (e *Endpoint) route(ctx context.Context) (route, error) {
	cfg := &e.sender.cfg
	proxied := cfg.Proxy != nil && !cfg.NoProxy.HasName(e.to.Host)
	byName := proxied && cfg.ProxyResolves
	var addrs []netip.Addr
	var err error
	if byName {
		addrs, err = cfg.Guard.JudgeWithoutDNS(e.tenant, e.to)
	} else {
		addrs, err = cfg.Guard.Resolve(ctx, e.tenant, e.to)
	}
	if err != nil {
		return route{}, err
	}
	if proxied && slices.ContainsFunc(addrs, cfg.NoProxy.HasAddr) {
		addrs, proxied = slices.DeleteFunc(addrs, func(a netip.Addr) bool { return !cfg.NoProxy.HasAddr(a) }), false
	} else if byName {
		return route{hosts: []string{e.to.Host}, proxied: true}, nil
	}
	r := route{proxied: proxied}
	for _, addr := range shortlist(addrs) {
		r.hosts = append(r.hosts, addr.String())
	}
	return r, nil
}

// shortlist keeps the resolver's order, but puts an address of the other family second, as one
// family is often unreachable as a whole.
func shortlist(addrs []netip.Addr) []netip.Addr {
	if i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Is4() != addrs[0].Is4() }); i > 1 {
		addrs[1], addrs[i] = addrs[i], addrs[1]
	}
	return addrs[:min(len(addrs), maxAddresses)]
}

// dialAny returns the first connection to succeed, or else the error that tells most. Each address has
// a head start, and then the next is tried beside it. That takes a spare socket. Without one, an address
// has its share of the timeout, and then gives its socket to the next.
func (e *Endpoint) dialAny(ctx context.Context, r route) (*conn, error) {
	if len(r.hosts) == 1 {
		return e.dial(ctx, r.hosts[0], r.proxied)
	}
	type outcome struct {
		c   *conn
		err error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome)
	var (
		winner              *conn
		failure             error
		started, open, held int // held counts our spare sockets
		giveUpLast          context.CancelCauseFunc
		headStartOver       <-chan time.Time
		shareOver           <-chan time.Time
		spare               chan<- struct{} // nil unless one is wanted
	)
	defer func() {
		for range held {
			<-e.sender.spare
		}
	}()
	for next := true; open > 0 || next; {
		if next {
			dialing, giveUp := context.WithCancelCause(ctx)
			defer giveUp(nil)
			go func(host string) {
				var c *conn
				err := contained(func() (err error) {
					c, err = e.dial(dialing, host, r.proxied)
					return err
				})
				if err != nil && errors.Is(context.Cause(dialing), os.ErrDeadlineExceeded) {
					err = &stepError{stepOf(err), os.ErrDeadlineExceeded}
				}
				outcomes <- outcome{c, err}
			}(r.hosts[started])
			next, started, open, giveUpLast = false, started+1, open+1, giveUp
			if headStartOver, shareOver, spare = nil, nil, nil; started < len(r.hosts) {
				headStartOver, shareOver = time.After(headStart), time.After(max(headStart, e.timeout/time.Duration(len(r.hosts))))
			}
		}
		select {
		case <-headStartOver:
			if next = open <= held; !next {
				spare = e.sender.spare
			}
		case spare <- struct{}{}:
			next, held = true, held+1
		case <-shareOver:
			if len(e.sender.spare) == cap(e.sender.spare) {
				giveUpLast(os.ErrDeadlineExceeded)
			}
		case o := <-outcomes:
			open--
			switch {
			case o.err != nil:
				if next = winner == nil && started < len(r.hosts); weight(o.err) > weight(failure) {
					failure = o.err
				}
			case winner != nil:
				o.c.close()
			default:
				winner, headStartOver, shareOver, spare = o.c, nil, nil, nil
				cancel()
			}
		}
	}
	if winner == nil {
		return nil, failure
	}
	return winner, nil
}

// weight says how much an address's error tells. Many nodes have no route to one family at all,
// and that must not hide what happened with the other.
func weight(err error) int {
	refusal, refused := errors.AsType[*proxyRefusal](err)
	switch {
	case err == nil:
		return 0
	case isExhaustion(err):
		return 3
	case isTimeout(err), isAny(err, refusedErrors), isAny(err, resetErrors), refused && refusal.denied:
		return 2
	}
	return 1
}

func (e *Endpoint) dial(ctx context.Context, host string, proxied bool) (*conn, error) {
	address := net.JoinHostPort(host, strconv.Itoa(int(e.to.Port)))
	var socket net.Conn
	var err error
	if proxied {
		if socket, err = e.sender.proxy.tunnel(ctx, address); err != nil {
			return nil, &stepError{stepProxy, err}
		}
	} else if socket, err = e.sender.cfg.Guard.Dialer().DialContext(ctx, "tcp", address); err != nil {
		return nil, &stepError{stepDial, err}
	}
	return &conn{Conn: socket, socket: socket, opened: time.Now(), proxied: proxied}, nil
}
