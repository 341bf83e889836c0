package sandbox

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Tenants whose logic has been slow lately share one process. The others have two, where a run
	// that turns out to be slow is ended, to be made again in the first. Transforms have as many again,
	// and one for large inputs.
	quickProcesses, slowProcesses = 2, 1
	// The slow tenants' process rests as long as it worked, up to this.
	longestRest = 500 * time.Millisecond
	// A heavy tenant's call gives up when it has waited this long for a turn.
	patience = slowdown * 700 * time.Millisecond
	// A process ends after this long without work.
	idleLife = 5 * time.Minute
	// pauseAfterFault keeps a process that cannot start from being tried in a tight loop.
	pauseAfterFault = 20 * time.Millisecond
)

// Config is what a Pool needs. The zero value is the default.
type Config struct {
	// MaxDataBytes is the size of the largest input, which the memory cap leaves room for; 1 MiB.
	MaxDataBytes int
	Logger       *slog.Logger
}

// Pool is a node's sandbox processes. It starts none until there is work, and gives each tenant one
// at a time, in turns. It is safe for concurrent use.
type Pool struct {
	memory        int
	log           *slog.Logger
	closed        chan struct{}
	workers       sync.WaitGroup
	stops, faults atomic.Int64

	mu                  sync.Mutex
	tenants             map[account]*tenant
	publishing, scripts queues
	// large is the quick queue of largeInputs.
	large queue
}

type queues struct{ quick, slow queue }

// queue is the tenants that wait for one class of process.
type queue struct {
	slow    bool
	waiting []*tenant
	// unstarted is how many more workers it may have. Idle holds the wake-up channels of those
	// without work.
	unstarted int
	idle      []chan struct{}
}

// New returns a Pool that the caller must Close.
func New(cfg Config) *Pool {
	empty := queues{quick: queue{unstarted: quickProcesses}, slow: queue{slow: true, unstarted: slowProcesses}}
	return &Pool{
		memory: 96<<20 + 32*max(cfg.MaxDataBytes, 1<<20), log: cmp.Or(cfg.Logger, slog.Default()),
		closed: make(chan struct{}), tenants: map[account]*tenant{}, publishing: empty, scripts: empty,
		large: queue{unstarted: 1},
	}
}

// Close ends the processes, once their present turns are over. Calls that wait fail.
func (p *Pool) Close() {
	p.mu.Lock()
	close(p.closed)
	p.mu.Unlock()
	p.workers.Wait()
}

// Stops counts the runs that passed a limit.
func (p *Pool) Stops() int64 { return p.stops.Load() }

// Faults counts the processes that failed through no fault of their program.
func (p *Pool) Faults() int64 { return p.faults.Load() }

// Run fills in the jobs' results, in a tenant's share of the pool. An error means that they could
// not be had, and that the same call may succeed later.
func (p *Pool) Run(ctx context.Context, tenantID string, kind Kind, jobs []Job) error {
	for i := range jobs {
		jobs[i].Results = make([]Result, len(jobs[i].Programs))
	}
	return p.await(ctx, account{tenantID, publishing}, &call{kind: kind, jobs: jobs})
}

func (p *Pool) await(ctx context.Context, who account, c *call) error {
	if c.waitingSince, c.done = time.Now(), make(chan struct{}); c.finished() {
		return nil
	}
	t, err := p.enter(who, c)
	if err != nil {
		return err
	}
	tick := time.NewTicker(patience / 10)
	defer tick.Stop()
	for {
		select {
		case <-c.done:
			return c.err
		case <-ctx.Done():
			return p.leave(t, c, errBehind)
		case <-p.closed:
			return p.leave(t, c, errBroken)
		case <-tick.C:
			if p.overdue(t, c) {
				return p.leave(t, c, errBehind)
			}
		}
	}
}

func (p *Pool) enter(who account, c *call) (*tenant, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.closed:
		return nil, errBroken
	default:
	}
	t := p.tenants[who]
	if t == nil {
		t = &tenant{account: who}
		p.tenants[who] = t
	}
	if t.full() {
		return nil, errBehind
	}
	if t.calls = append(t.calls, c); !t.active {
		p.wake(p.enqueue(t))
	}
	return t, nil
}

func (p *Pool) overdue(t *tenant, c *call) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return t.heavy() && !c.inTurn && time.Since(c.waitingSince) > patience
}

// leave ends a call with err, unless it has ended. It waits for a turn that holds the call's data.
func (p *Pool) leave(t *tenant, c *call, err error) error {
	p.mu.Lock()
	if at := slices.Index(t.calls, c); at >= 0 {
		if c.err = err; !c.inTurn {
			t.calls = slices.Delete(t.calls, at, at+1)
			close(c.done)
		}
	}
	p.mu.Unlock()
	<-c.done
	return c.err
}

// enqueue puts the tenant in the queue that it belongs in, and returns that queue. Quick tenants are
// served in the order of their arrival. Among slow ones, the tenant that owes least goes first.
func (p *Pool) enqueue(t *tenant) *queue {
	both := &p.scripts
	if t.work == publishing {
		both = &p.publishing
	}
	q := &both.quick
	if t.work == largeInputs {
		q = &p.large
	}
	at := len(q.waiting)
	if t.slow() {
		q = &both.slow
		at = sort.Search(len(q.waiting), func(i int) bool { return q.waiting[i].owedUntil.After(t.owedUntil) })
	}
	q.waiting, t.active = slices.Insert(q.waiting, at, t), true
	return q
}

// wake sets one more of the queue's workers going, if there can be one.
func (p *Pool) wake(q *queue) {
	if last := len(q.idle) - 1; last >= 0 {
		q.idle[last] <- struct{}{}
		q.idle = q.idle[:last]
	} else if q.unstarted > 0 {
		q.unstarted--
		p.workers.Go((&worker{Pool: p, queue: q, woken: make(chan struct{}, 1)}).run)
	}
}

// retire notes that the tenant has no calls. It is remembered for as long as it owes.
func (p *Pool) retire(t *tenant) {
	t.active = false
	owed := time.Until(t.owedUntil)
	switch {
	case owed <= 0:
		delete(p.tenants, t.account)
	case t.forget != nil:
		t.forget.Reset(owed)
	default:
		t.forget = time.AfterFunc(owed, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			if !t.active && p.tenants[t.account] == t {
				p.retire(t)
			}
		})
	}
}
