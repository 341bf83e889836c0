package schedule

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// The simulation runs real Schedulers, Pulses and Watches against models of the database (sim_db_test.go),
// of package lane and the receivers (sim_node_test.go), and checks every attempt (sim_check_test.go).
// One seed gives one history, on a clock of its own.
type sim struct {
	rand   *rand.Rand
	now    time.Time
	agenda agenda
	added  int
	db     database
	nodes  []*node
	cfg    Config

	// The chances of a fault in each statement and each notification, and the slowest round trip.
	failRate, lossRate float64
	slowestTrip        time.Duration
	// undisturbed is true as long as no fault has struck, so that nothing may be late or sent twice.
	undisturbed bool
	steppedAt   time.Time

	trace   []string // nil unless it is wanted
	failure string
}

var dawn = time.Date(2026, 3, 25, 0, 0, 0, 0, time.UTC)

func newSim(seed uint64, cfg Config) *sim {
	return &sim{
		rand: rand.New(rand.NewPCG(seed, 1)), now: dawn, cfg: cfg, undisturbed: true, slowestTrip: 4 * time.Millisecond,
		db: database{nodes: map[int64]*nodeRow{}},
	}
}

type event struct {
	at    time.Time
	order int
	do    func()
}

type agenda []event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a agenda) Less(i, j int) bool {
	return a[i].at.Before(a[j].at) || a[i].at.Equal(a[j].at) && a[i].order < a[j].order
}
func (a *agenda) Push(x any) { *a = append(*a, x.(event)) }
func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

func (s *sim) after(d time.Duration, do func()) {
	s.added++
	heap.Push(&s.agenda, event{s.now.Add(max(d, 0)), s.added, do})
}

// runFor runs until that much time has passed, a check has failed or done returns true.
func (s *sim) runFor(d time.Duration, done func() bool) {
	const mostEvents = 5_000_000
	end := s.now.Add(d)
	for s.failure == "" && len(s.agenda) > 0 && !s.agenda[0].at.After(end) {
		e := heap.Pop(&s.agenda).(event)
		s.now = e.at
		if e.do(); s.added > mostEvents {
			s.fail("something spins")
		}
		if done != nil && done() {
			return
		}
	}
	s.now = end
}

func (s *sim) fail(format string, args ...any) {
	if s.failure == "" {
		s.failure = fmt.Sprintf("at %v: ", s.now.Sub(dawn)) + fmt.Sprintf(format, args...)
	}
}

func (s *sim) log(format string, args ...any) {
	if s.trace != nil && s.failure == "" {
		s.trace = append(s.trace, fmt.Sprintf("%12v ", s.now.Sub(dawn))+fmt.Sprintf(format, args...))
	}
}

func (s *sim) lastSteps(n int) string { return strings.Join(s.trace[max(0, len(s.trace)-n):], "\n") }

func (s *sim) chance(p float64) bool { return p > 0 && s.rand.Float64() < p }

// upTo returns a length of time, more often a short one than a long one.
func (s *sim) upTo(d time.Duration) time.Duration {
	x := s.rand.Float64()
	return time.Duration(x * x * x * float64(d))
}

func oneOf[T any](s *sim, choices ...T) T { return choices[s.rand.IntN(len(choices))] }
