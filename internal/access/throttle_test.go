package access

import (
	"net/netip"
	"testing"
	"time"
)

func TestAnIncidentStartsOnceAndCoversAnIPv6Network(t *testing.T) {
	var th throttle
	now, incidents := time.Now(), 0
	guess := func(n int, gap time.Duration) {
		for i := range n {
			now = now.Add(gap)
			if _, starts := th.fail(netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 15: byte(i)}), now); starts {
				incidents++
			}
		}
	}
	guess(100, 7*time.Second)
	if incidents != 0 {
		t.Fatal("nine failures a minute started an incident")
	}
	guess(100, time.Second)
	guess(5, 30*time.Second)
	guess(100, time.Second)
	now = now.Add(time.Minute)
	guess(10, time.Second)
	if incidents != 2 {
		t.Errorf("%d incidents, want 2", incidents)
	}
}

func TestTheThrottleRemembersABoundedNumberOfAddresses(t *testing.T) {
	var th throttle
	address := netip.MustParseAddr("198.18.0.0")
	for range 3 * maxSuspects {
		address = address.Next()
		th.fail(address, time.Now())
	}
	if len(th.suspects) != maxSuspects {
		t.Errorf("it holds %d addresses", len(th.suspects))
	}
}
