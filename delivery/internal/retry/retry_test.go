package retry_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/retry"
)

const year = 365 * 24 * time.Hour

var now = time.Date(2026, 3, 25, 10, 0, 0, 0, time.UTC)

func TestDelayTriplesUpToTheCeilingAndIsThenJittered(t *testing.T) {
	for failures, seconds := range map[int]float64{1: 5, 2: 15, 3: 45, 9: 32805, 10: 36000, 50: 36000, 1 << 30: 36000} {
		low, high := year, time.Duration(0)
		for range 2000 {
			delay := retry.Delay(5*time.Second, 10*time.Hour, failures)
			low, high = min(low, delay), max(high, delay)
		}
		if l, h := low.Seconds()/seconds, high.Seconds()/seconds; l < 0.799 || l > 0.82 || h < 1.18 || h > 1.201 {
			t.Errorf("after %d failures: %v to %v, want %vs ±20%%", failures, low, high, seconds)
		}
	}
}

func TestTheCeilingAlsoLimitsTheFirstDelay(t *testing.T) {
	if delay := retry.Delay(time.Hour, time.Second, 1); delay > 1201*time.Millisecond {
		t.Error(delay)
	}
}

func TestRetryAfterIsReadAsSecondsOrADate(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"120": 2 * time.Minute, " 007 ": 7 * time.Second, "0": 0, "1.5": 1500 * time.Millisecond,
		"9223372036854775808": year, strings.Repeat("9", 400): year,
		"Wed, 25 Mar 2026 10:00:30 GMT":     30 * time.Second,
		"Wednesday, 25-Mar-26 10:00:30 GMT": 30 * time.Second,
		"Wed, 25 Mar 2026 10:00:30 -0000":   30 * time.Second,
		"Wed, 25 Mar 2026 12:00:30 +0200":   30 * time.Second,
		"Wed Mar 25 10:00:30 2026":          30 * time.Second,
		"Thu, 01 Jan 1970 00:00:00 GMT":     0,
		"Fri, 31 Dec 9999 23:59:59 GMT":     year,
	} {
		if got, ok := retry.After(header, now); !ok || got != want {
			t.Errorf("%q: got %v, %v; want %v", header, got, ok, want)
		}
	}
}

func TestNonsenseInRetryAfterIsIgnored(t *testing.T) {
	for _, header := range []string{"", "soon", "-5", "+5", "1e9", "NaN", "Inf", "0x10", "5s", "5, 6", "1.2.3", ".", "５"} {
		if got, ok := retry.After(header, now); ok || got != 0 {
			t.Errorf("%q: got %v, %v", header, got, ok)
		}
	}
}

func FuzzAfter(f *testing.F) {
	for _, seed := range []string{"120", "1.5", "-1", "Wed, 25 Mar 2026 10:00:30 GMT", "Wed Mar 25 10:00:30 2026"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		wait, ok := retry.After(header, now)
		if wait < 0 || wait > year || !ok && wait != 0 {
			t.Errorf("%q: got %v, %v", header, wait, ok)
		}
		if seconds, err := strconv.ParseUint(header, 10, 24); err == nil && wait != time.Duration(seconds)*time.Second {
			t.Errorf("%q: got %v", header, wait)
		}
	})
}
