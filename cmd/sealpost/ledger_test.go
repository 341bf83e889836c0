package main_test

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// orderedPath starts the paths at which the numbers must never go down.
	orderedPath = "/ordered/"
	// keyedPath starts those at which that holds among the numbers of each key.
	keyedPath = "/keyed/"
	// An event's ordering key is its number modulo orderingKeys. They are few, so that a batch repeats them.
	orderingKeys = 3
)

func orderingKey(number int) string { return strconv.Itoa(number % orderingKeys) }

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

type balance struct {
	accepted, missing, arrived, duplicates int
	ordered, keyed                         order
}

// order counts arrivals. A repeat of the latest number is in order, and a repeat of an earlier one is not.
type order struct{ inOrder, outOfOrder int }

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
	case strings.HasPrefix(path, orderedPath):
		l.checkOrder(path, number, &l.total.ordered)
	case strings.HasPrefix(path, keyedPath):
		l.checkOrder(path+" "+orderingKey(number), number, &l.total.keyed)
	}
	w.WriteHeader(http.StatusNoContent)
}

func (l *ledger) checkOrder(sequence string, number int, counts *order) {
	if number < l.highest[sequence] {
		counts.outOfOrder++
		return
	}
	l.highest[sequence] = number
	counts.inOrder++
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
