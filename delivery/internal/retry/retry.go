// Package retry says how long to wait after a failed attempt.
package retry

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v4"
)

const (
	growth = 3
	jitter = 0.2
	// longestWait is far above any subscription's cap, and far below what overflows a Duration.
	longestWait = 365 * 24 * time.Hour
)

// Delay returns the wait after the given number of failures, counted from 1. It starts at initial,
// triples, stops growing at ceiling, and then gets up to 20% added or taken away.
func Delay(initial, ceiling time.Duration, failures int) time.Duration {
	schedule := backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(min(initial, ceiling)),
		backoff.WithMultiplier(growth),
		backoff.WithMaxInterval(ceiling),
		backoff.WithRandomizationFactor(jitter),
		backoff.WithMaxElapsedTime(0),
	)
	const stepsToAnyCeiling = 64
	for range min(failures-1, stepsToAnyCeiling) {
		schedule.NextBackOff()
	}
	return schedule.NextBackOff()
}

// After reads a Retry-After header, in seconds or as a date, and returns the wait that it asks for:
// none for a date in the past, and at most a year. It reports false for anything else.
func After(header string, now time.Time) (time.Duration, bool) {
	header = strings.TrimSpace(header)
	if isDecimal(header) {
		// Digits alone can only be out of range, which gives +Inf.
		seconds, _ := strconv.ParseFloat(header, 64)
		return time.Duration(min(seconds, longestWait.Seconds()) * float64(time.Second)), true
	}
	date, err := http.ParseTime(header)
	if err != nil { // many servers write a date as for e-mail, with a numeric zone
		date, err = time.Parse(time.RFC1123Z, header)
	}
	if err != nil {
		return 0, false
	}
	return min(max(date.Sub(now), 0), longestWait), true
}

// isDecimal accepts a fraction too: the standard has none, but rate limiters send them.
func isDecimal(text string) bool {
	whole, fraction, _ := strings.Cut(text, ".")
	return whole != "" && strings.Trim(whole+fraction, "0123456789") == ""
}
