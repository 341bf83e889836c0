package access

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	burstFailures    = 10
	burstWindow      = time.Minute
	lookUpsPerSecond = 5
	maxSuspects      = 10_000
	// Guesses from many addresses must not flood the operator's receivers.
	maxWaitingBursts = 20
	burstSpacing     = time.Second
)

// suspect is an address that presented bad credentials lately.
type suspect struct {
	// failures holds the times of the latest, oldest first.
	failures [burstFailures]time.Time
	alerted  bool
	second   int64
	lookUps  int
	// dead is the last session or link that it presented in vain. A browser keeps sending its old
	// cookie, which is one failure and not a burst.
	dead digest
}

// wait returns how long the address stays throttled if it stops failing.
func (s *suspect) wait(now time.Time) time.Duration {
	return s.failures[0].Add(burstWindow).Sub(now)
}

// throttle slows down the guessing of credentials. Each node keeps its own, in bounded memory.
type throttle struct {
	mu       sync.Mutex
	suspects map[netip.Addr]*suspect
}

// network gives all of an IPv6 /64 one record, because one host commonly owns it.
func network(address netip.Addr) netip.Addr {
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return address
}

// fail counts a failure. It returns the wait if the address was throttled before it, and whether
// this failure starts an incident. An incident ends after a window without failures.
func (t *throttle) fail(address netip.Addr, now time.Time) (wait time.Duration, starts bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.suspects[network(address)]
	if s == nil || now.Sub(s.failures[burstFailures-1]) >= burstWindow {
		if t.suspects == nil {
			t.suspects = map[netip.Addr]*suspect{}
		}
		makeRoom(t.suspects, maxSuspects)
		s = &suspect{}
		t.suspects[network(address)] = s
	}
	throttled := s.wait(now) > 0
	copy(s.failures[:], s.failures[1:])
	s.failures[burstFailures-1] = now
	if throttled {
		return s.wait(now), false
	}
	starts = s.wait(now) > 0 && !s.alerted
	s.alerted = s.alerted || starts
	return 0, starts
}

// allowLookUp rations the database queries of a throttled address. It returns ifDead for a token
// that is known to be.
func (t *throttle) allowLookUp(address netip.Addr, hash digest, ifDead error, now time.Time) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.suspects[network(address)]
	switch {
	case s != nil && s.dead == hash:
		return ifDead
	case s == nil || s.wait(now) <= 0:
		return nil
	}
	if second := now.Unix(); second != s.second {
		s.second, s.lookUps = second, 0
	}
	if s.lookUps++; s.lookUps > lookUpsPerSecond {
		return throttled(time.Second)
	}
	return nil
}

func throttled(wait time.Duration) error {
	err := fault.New(fault.RateLimited, "too many malformed or unknown keys came from this address")
	err.RetryAfter = wait
	return err
}

// burst is the data of an auth.burst alert.
type burst struct {
	Address       string `json:"address"`
	Failures      int    `json:"failures"`
	WindowSeconds int    `json:"window_seconds"`
}

// failed counts bad credentials from address and returns the error to answer with.
func (s *Service) failed(address netip.Addr, cause error) error {
	if !address.IsValid() {
		return cause
	}
	wait, starts := s.throttle.fail(address, s.now())
	if starts {
		select {
		case s.bursts <- burst{address.String(), burstFailures, int(burstWindow.Seconds())}:
			s.log.Warn("throttling an address that presents bad keys", "address", address)
		default:
		}
	}
	if wait > 0 {
		return throttled(wait)
	}
	return cause
}

// failedToken is failed for a session or link, which counts once however often it is presented.
func (s *Service) failedToken(address netip.Addr, hash digest, cause error) error {
	err := s.failed(address, cause)
	s.throttle.mu.Lock()
	defer s.throttle.mu.Unlock()
	if suspect := s.throttle.suspects[network(address)]; suspect != nil {
		suspect.dead = hash
	}
	return err
}

func (s *Service) raiseBursts(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case data := <-s.bursts:
			alertCtx, cancel := context.WithTimeout(ctx, queryTimeout)
			if err := s.deliveries.Alert(alertCtx, "auth.burst", data); err != nil {
				s.log.Warn("could not publish auth.burst", "address", data.Address, "error", err)
			}
			cancel()
		}
		select {
		case <-ctx.Done():
		case <-time.After(burstSpacing):
		}
	}
}
