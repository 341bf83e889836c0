package main_test

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/verify"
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
	sequences    map[string]sequence
	lastAccepted time.Time
	worst        delays
}

type balance struct {
	accepted, missing, arrived, duplicates int
	ordered, keyed                         order
}

// sequence is how far an order has come. resentFrom is the first number of its latest request.
type sequence struct{ highest, resentFrom int }

// order counts arrivals. A repeat from the latest request is in order, and a repeat from an earlier one is not.
type order struct{ inOrder, outOfOrder int }

// delays are the longest time between two events being accepted, and from one's being accepted to its arrival.
type delays struct{ accepting, arriving time.Duration }

func newLedger() *ledger {
	return &ledger{ids: map[string]bool{}, numbers: map[int]bool{}, missing: map[string]time.Time{}, sequences: map[string]sequence{}}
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
	body, _ := io.ReadAll(r.Body)
	envelopes, err := verify.ParseBatch[int](body)
	if err != nil {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, e := range envelopes {
		switch path := r.URL.Path; {
		case strings.HasPrefix(path, orderedPath):
			l.checkOrder(path, e.Data, i == 0, &l.total.ordered)
		case strings.HasPrefix(path, keyedPath): // a batch has one of each key
			l.checkOrder(path+" "+orderingKey(e.Data), e.Data, true, &l.total.keyed)
		}
		if l.numbers[e.Data] {
			l.total.duplicates++
		}
		l.ids[e.EventID], l.numbers[e.Data] = true, true
		if accepted, ok := l.missing[e.EventID]; ok {
			l.worst.arriving = max(l.worst.arriving, time.Since(accepted))
			delete(l.missing, e.EventID)
		}
	}
	w.WriteHeader(http.StatusNoContent)
}

// checkOrder is called before a number is entered. First says that it is its sequence's first in the request.
func (l *ledger) checkOrder(name string, number int, first bool, counts *order) {
	s := l.sequences[name]
	if number < s.resentFrom || number < s.highest && !l.numbers[number] {
		counts.outOfOrder++
		return
	}
	if s.highest = max(s.highest, number); first {
		s.resentFrom = number
	}
	l.sequences[name] = s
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
