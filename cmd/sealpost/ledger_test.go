package main_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"time"
)

// orderedPath starts the paths at which the numbers must never go down.
const orderedPath = "/ordered/"

// ledger compares the events that were accepted with those that arrived. Each event's data is a number of its own.
type ledger struct {
	mu      sync.Mutex
	total   balance
	ids     map[string]bool
	numbers map[int]bool
	// missing has the time at which each event that has not arrived was accepted.
	missing      map[string]time.Time
	highest      map[string]int
	lastAccepted time.Time
	worst        delays
}

type balance struct{ accepted, missing, arrived, duplicates, inOrder, outOfOrder int }

// delays are the longest time between two events being accepted, and from one's being accepted to its arrival.
type delays struct{ accepting, arriving time.Duration }

func newLedger() *ledger {
	return &ledger{ids: map[string]bool{}, numbers: map[int]bool{}, missing: map[string]time.Time{}, highest: map[string]int{}}
}

func (l *ledger) accept(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total.accepted++
	if !l.ids[id] {
		l.missing[id] = time.Now()
	}
	if !l.lastAccepted.IsZero() {
		l.worst.accepting = max(l.worst.accepting, time.Since(l.lastAccepted))
	}
	l.lastAccepted = time.Now()
}

func (l *ledger) receive(w http.ResponseWriter, r *http.Request) {
	var envelope struct{ Data int }
	if json.NewDecoder(r.Body).Decode(&envelope) != nil {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	id, number := r.Header.Get("webhook-id"), envelope.Data
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.numbers[number] {
		l.total.duplicates++
	}
	l.ids[id], l.numbers[number] = true, true
	if accepted, ok := l.missing[id]; ok {
		l.worst.arriving = max(l.worst.arriving, time.Since(accepted))
		delete(l.missing, id)
	}
	switch path := r.URL.Path; {
	case !strings.HasPrefix(path, orderedPath):
	case number < l.highest[path]:
		l.total.outOfOrder++
	default:
		l.highest[path] = number
		l.total.inOrder++
	}
	w.WriteHeader(http.StatusNoContent)
}

func (l *ledger) balance() balance {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total.missing, l.total.arrived = len(l.missing), len(l.numbers)
	return l.total
}

// takeDelays returns the worst since the last call.
func (l *ledger) takeDelays() (worst delays) {
	l.mu.Lock()
	defer l.mu.Unlock()
	worst, l.worst, l.lastAccepted = l.worst, delays{}, time.Time{}
	return worst
}
