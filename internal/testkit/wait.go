package testkit

import (
	"testing"
	"time"
)

// Patience is how long a test waits for something that should happen. It is sized for a loaded
// machine under the race detector, and says nothing about speed.
const Patience = 60 * time.Second

// Eventually waits until done returns true. What completes the phrase "waiting for".
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// Receive waits for the channel's next value, or for it to be closed.
func Receive[T any](t testing.TB, what string, values <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-values:
	case <-time.After(Patience):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}
