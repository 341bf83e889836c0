package attempt

import (
	"io"
	"net"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// pipeConn returns a connection that is counted in open until it is closed.
const maxIdle = 1024

func pipeConn(open *atomic.Int32) *conn {
	ours, theirs := net.Pipe()
	open.Add(1)
	go func() { io.Copy(io.Discard, theirs); open.Add(-1) }()
	return &conn{Conn: ours, socket: ours, opened: time.Now()}
}

func TestIdleConnectionsAreBoundedInNumberAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := idlePool{limit: maxIdle}
		var open atomic.Int32
		for i := range maxIdle + 50 {
			pool.put(strconv.Itoa(i%100), pipeConn(&open))
		}
		time.Sleep(idleTimeout / 2)
		for _, want := range []int32{maxIdle, 2, 2} {
			pool.put("late", pipeConn(&open))
			if synctest.Wait(); open.Load() != want {
				t.Errorf("%d open, want %d", open.Load(), want)
			}
			time.Sleep(idleTimeout * 3 / 4)
		}
		pool.close()
		if synctest.Wait(); open.Load() != 0 {
			t.Errorf("%d open after close", open.Load())
		}
	})
}

func TestABusyConnectionIsRetiredSoThatDNSIsAskedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := idlePool{limit: maxIdle}
		defer pool.close()
		start := time.Now()
		for c := pipeConn(new(atomic.Int32)); c != nil && time.Since(start) < time.Hour; c = pool.take("a") {
			time.Sleep(time.Second)
			pool.put("a", c)
		}
		if lived := time.Since(start); lived < maxLifetime || lived > maxLifetime+2*time.Second {
			t.Errorf("it lived %v", lived)
		}
	})
}
