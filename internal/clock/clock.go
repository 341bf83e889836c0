// Package clock tells the time of day by the database's clock. Every time that is stored, compared
// with a stored one or signed comes from here, so the nodes agree, and a step of one node's clock
// changes nothing. Lengths of time within a process need only package time, whose monotonic
// readings do not step.
package clock

import (
	"context"
	"sync/atomic"
	"time"
)

// While the node's own clock is this close to the database's it is used, being the finer of the two.
const tolerance = time.Second

// reading is the database's time at a moment of this process.
type reading struct{ at, database time.Time }

var latest atomic.Pointer[reading]

// Set notes the time that the database gave in answer to a question sent at asked, just now.
func Set(asked, database time.Time) {
	if took := time.Since(asked); took < tolerance {
		latest.Store(&reading{at: asked.Add(took / 2), database: database})
	}
}

// Now returns the time of day.
func Now() time.Time {
	now := time.Now()
	return now.Round(0).Add(correction(now))
}

// Wall returns the time of day at t, a time of this process such as time.Now gives. Zero stays zero.
func Wall(t time.Time) time.Time {
	if t.IsZero() {
		return t
	}
	now := time.Now()
	return now.Round(0).Add(correction(now) + t.Sub(now))
}

// Local is the inverse of Wall. Its result keeps its distance from time.Now whatever the clock does.
func Local(wall time.Time) time.Time {
	if wall.IsZero() {
		return wall
	}
	now := time.Now()
	return now.Add(wall.Sub(now.Round(0)) - correction(now))
}

// correction returns what to add to the node's own time of day.
func correction(now time.Time) time.Duration {
	r := latest.Load()
	if r == nil {
		return 0
	}
	if off := r.database.Add(now.Sub(r.at)).Sub(now.Round(0)); off.Abs() >= tolerance {
		return off
	}
	return 0
}

// Sleep waits for d and reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}
