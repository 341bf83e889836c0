package schedule

import (
	"container/heap"
	"time"
)

// timers is a heap of the lanes that wait for a time. A lane's timer is only ever moved forward in the
// queue: one that fires too early costs less than moving it on every event.
type timers []*lane

// setBy makes the lane's timer fire at t or before.
func (ts *timers) setBy(l *lane, t time.Time) {
	switch {
	case l.timerAt.IsZero():
		l.timerAt = t
		heap.Push(ts, l)
	case t.Before(l.timerAt):
		l.timerAt = t
		heap.Fix(ts, l.timerIndex)
	}
}

func (ts *timers) clear(l *lane) {
	if !l.timerAt.IsZero() {
		heap.Remove(ts, l.timerIndex)
	}
}

func (ts timers) next() time.Time {
	if len(ts) == 0 {
		return time.Time{}
	}
	return ts[0].timerAt
}

// pop returns a lane whose timer has fired, or nil.
func (ts *timers) pop(now time.Time) *lane {
	if len(*ts) == 0 || now.Before(ts.next()) {
		return nil
	}
	return heap.Pop(ts).(*lane)
}

func (ts timers) Len() int           { return len(ts) }
func (ts timers) Less(i, j int) bool { return ts[i].timerAt.Before(ts[j].timerAt) }

func (ts timers) Swap(i, j int) {
	ts[i], ts[j] = ts[j], ts[i]
	ts[i].timerIndex, ts[j].timerIndex = i, j
}

func (ts *timers) Push(x any) {
	l := x.(*lane)
	l.timerIndex = len(*ts)
	*ts = append(*ts, l)
}

func (ts *timers) Pop() any {
	last := len(*ts) - 1
	l := (*ts)[last]
	(*ts)[last], *ts, l.timerAt = nil, (*ts)[:last], time.Time{}
	return l
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// sooner returns the earlier of two times, where zero means never.
func sooner(a, b time.Time) time.Time {
	if b.IsZero() || !a.IsZero() && a.Before(b) {
		return a
	}
	return b
}
