package lane

import (
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/subscriptions"
)

// fetcher does the lanes' fetches. Those of one class and one mode share a round trip.
type fetcher struct {
	r      *Runner
	groups [schedule.Classes][len(picks)]group.Group[*fetch]
}

// fetch is a request and its answer.
type fetch struct {
	*schedule.Fetch
	got schedule.Fetched
	// err is what went wrong for this lane alone.
	err error
}

// Reading a subscription, and unsealing it, costs about as much as reading this many deliveries.
const rulesWeight = 16

func newFetcher(r *Runner) *fetcher {
	f := &fetcher{r: r}
	for class := range f.groups {
		for mode := range f.groups[class] {
			g := &f.groups[class][mode]
			if g.Limit = 1024; schedule.Class(class) == schedule.SlowLane {
				g.Limit, g.Gentle = 4*gentleBatch, true
			}
			g.Weight = func(one *fetch) int {
				if one.Rules == nil {
					return rulesWeight
				}
				return 1 + one.Limit
			}
			g.Run = shared(r, func(batch []*fetch) error { return f.read(schedule.Mode(mode), batch) }, f.done)
		}
	}
	return f
}

// Fetch implements schedule.World.
func (f *fetcher) Fetch(request *schedule.Fetch) {
	mode := request.Mode
	if request.Limit == 0 {
		mode = schedule.AnyDue
	}
	f.groups[request.Class][mode].Add(&fetch{Fetch: request})
}

var takeLanes = db.IndexQuery{SQL: `
	UPDATE sealpost.lanes
	SET lease = nextval('sealpost.leases'), holder = $2, job_id = NULL, wake_at = now() + ` + leaseSQL + `
	WHERE subscription_id = ANY ($1::bigint[]) AND lease IS NULL`}

// read takes the leases, reads the lanes and then reads their subscriptions, each as far as it was asked.
func (f *fetcher) read(mode schedule.Mode, batch []*fetch) error {
	r, node := f.r, f.r.node.Load()
	var toTake, toRoute []int64
	for _, one := range batch {
		if one.got, one.err = (schedule.Fetched{}), nil; one.Take {
			toTake = append(toTake, one.Lane)
		}
		if one.Rules == nil {
			toRoute = append(toRoute, one.Lane)
		}
	}
	steps := []db.Step{readLanes(mode, node, batch)}
	if toTake != nil {
		steps = slices.Insert(steps, 0, takeLanes.Step(nil, toTake, node))
	}
	if toRoute != nil {
		steps = append(steps, r.cfg.Subscriptions.ReadRoutes(toRoute, func(id int64, route subscriptions.Route, unreadable error) {
			one := batch[slices.IndexFunc(batch, func(one *fetch) bool { return one.Lane == id })]
			if one.err = unreadable; one.err == nil && one.got.Lease != 0 {
				one.got.Rules, one.err = newRules(r.cfg.Sender, route, one.got.Version)
			}
			if one.got.Rules != nil && one.got.Rules.Unknown {
				r.metUnknownSetting(id)
			}
		}))
	}
	return db.RunSteps(r.ctx, r.cfg.DB, steps...)
}

func (f *fetcher) done(batch []*fetch, err error) {
	answered := make([]*fetch, 0, len(batch))
	for _, one := range batch {
		switch {
		case err != nil:
			one.got, one.err = schedule.Fetched{Failed: true}, err
		case one.got.Lease == 0:
			one.err = nil
		case one.err == nil:
			if one.Rules == nil && one.got.Rules == nil {
				one.got.Rules = deletedRules(one.got.Version)
			}
			if skip := f.skipFor(one); skip != nil {
				go func() { // it takes a while, and the other lanes need not wait
					one.err = skip()
					f.answer(one)
				}()
				continue
			}
		}
		answered = append(answered, one)
	}
	f.answer(answered...)
}

// skipFor returns the work of skipping what a lane must not send, or nil if there is no such thing.
func (f *fetcher) skipFor(one *fetch) func() error {
	ctx, d, rules := f.r.ctx, f.r.cfg.DB, one.Rules
	if rules == nil {
		rules = one.got.Rules
	}
	if rules.Version != one.got.Version { // the lane will ask again
		return nil
	}
	if rules.Stopped {
		return func() (err error) {
			one.got.More, err = Skip(ctx, d, one.Lane, rules.Version)
			one.got.More = one.got.More || err != nil
			return err
		}
	}
	if outside := targetOf(rules).outsideAccounts(one.got.Deliveries); outside != nil {
		return func() error {
			one.got.Deliveries, one.got.More = nil, true
			return d.Tx(ctx, func(tx pgx.Tx) error {
				if err := SkipOutside(ctx, tx, one.Lane, rules.Version, outside); err != nil {
					return err
				}
				return Changed(ctx, tx, one.Lane) // one of them may have held its key up
			})
		}
	}
	return nil
}

func (f *fetcher) answer(batch ...*fetch) {
	for _, one := range batch {
		if one.err != nil {
			f.r.laneFailed(one.Lane, one.err)
		}
	}
	f.r.tell(func(s *schedule.Scheduler, now time.Time) {
		for _, one := range batch {
			s.Fetched(now, one.Fetch, one.got)
		}
	})
}
