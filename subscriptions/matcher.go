package subscriptions

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/sandbox/filter"
)

// Matcher holds one space's subscriptions as they were at one version.
type Matcher struct {
	// Version is the space's version; a publish may rely on Match only while it is current.
	Version int64
	tenant  string
	rules   []rule
	sandbox *sandbox.Pool
}

type rule struct {
	id       int64
	status   string
	ordered  bool
	events   []string
	accounts []string
	tags     []string
	filter   *storedFilter // nil without a filter
}

// Match is a subscription that an event is for.
type Match struct {
	ID     int64
	Status string
	// Ordered is true if the subscription has either kind of order: ordered or ordered_by_key.
	Ordered bool
	// FilterFault is why its filter could not judge the event, or "".
	FilterFault string
}

// Matcher reads the subscriptions of the space with that id.
func (s *Store) Matcher(ctx context.Context, spaceID int64) (*Matcher, error) {
	rows, _ := s.cfg.DB.Query(ctx, `
		SELECT p.tenant_id, p.version, coalesce(s.id, 0), coalesce(s.status, ''), coalesce(s.ordered OR s.ordered_by_key, false),
			s.events, s.accounts, s.tags, coalesce(s.filter, '')
		FROM sealpost.spaces p LEFT JOIN sealpost.subscriptions s ON s.space_id = p.id AND s.deleted_at IS NULL
		WHERE p.id = $1 ORDER BY s.id`, spaceID)
	m := Matcher{sandbox: s.cfg.Sandbox}
	rules, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (r rule, err error) {
		var source string
		err = row.Scan(&m.tenant, &m.Version, &r.id, &r.status, &r.ordered, &r.events, &r.accounts, &r.tags, &source)
		if source != "" {
			r.filter = &storedFilter{source: source}
		}
		return r, err
	})
	if err != nil {
		return nil, err
	}
	if len(rules) == 0 {
		return nil, fault.Missing("tenant")
	}
	m.rules = rules // a space without subscriptions has one rule, which matches nothing
	return &m, nil
}

// Event is what subscriptions are matched against. Account is "" if it has none.
type Event struct {
	Name, Account string
	Tags          []string
	Data          []byte
}

// Only returns a Matcher for one of the subscriptions.
func (m *Matcher) Only(id int64) *Matcher {
	only := *m
	only.rules = slices.DeleteFunc(slices.Clone(m.rules), func(r rule) bool { return r.id != id })
	return &only
}

// Match returns the subscriptions that want an event without tags. Account is "" if it has none.
func (m *Matcher) Match(ctx context.Context, event, account string, data []byte) ([]Match, error) {
	matches, err := m.MatchAll(ctx, []Event{{Name: event, Account: account, Data: data}}, true)
	if err != nil {
		return nil, err
	}
	return matches[0], nil
}

// MatchAll is Match for several events, which share their turns in the sandbox. Separate says that they
// were published one by one, so that a filter that is stopped on some must not fail on the others.
// An error means that a filter could not be run, and that a later try, or one with fewer events, may succeed.
func (m *Matcher) MatchAll(ctx context.Context, events []Event, separate bool) ([][]Match, error) {
	matches := make([][]Match, len(events))
	var jobs []sandbox.Job
	var undecided [][]*rule // for each job, the rule of each program
	var places []int        // for each job, the index of its event
	for i, e := range events {
		job := sandbox.Job{Separate: separate}
		var rules []*rule
		job.Event, job.Account, job.Data = e.Name, e.Account, e.Data
		if matches[i], rules = m.matchInNode(e); rules == nil {
			continue
		}
		for _, r := range rules {
			job.Programs = append(job.Programs, r.filter.source)
			job.WantPlans = job.WantPlans || !r.filter.asked.Load()
		}
		jobs, undecided, places = append(jobs, job), append(undecided, rules), append(places, i)
	}
	if jobs == nil {
		return matches, nil
	}
	if err := m.sandbox.Run(ctx, m.tenant, sandbox.Filter, jobs); err != nil {
		return nil, err
	}
	for j, job := range jobs {
		for k, r := range undecided[j] {
			if matches[places[j]] = r.appendMatch(matches[places[j]], job.Results[k]); job.WantPlans {
				r.filter.learn(job.Results[k])
			}
		}
	}
	return matches, nil
}

// matchInNode returns the matches that need no sandbox, and the rules whose filters do.
func (m *Matcher) matchInNode(in Event) (matches []Match, undecided []*rule) {
	var event *filter.Event
	steps := stepsInNode
	for i := range m.rules {
		r := &m.rules[i]
		if !r.covers(in) {
			continue
		}
		result, decided := sandbox.Result{Outcome: sandbox.Passed}, true
		if r.filter != nil {
			if event == nil {
				event = new(filter.NewEvent(in.Name, in.Account, in.Data))
			}
			result, decided = r.filter.runInNode(*event, len(in.Data), &steps)
		}
		if decided {
			matches = r.appendMatch(matches, result)
		} else {
			undecided = append(undecided, r)
		}
	}
	return matches, undecided
}

func (r *rule) covers(e Event) bool {
	return (r.accounts == nil || slices.Contains(r.accounts, e.Account)) &&
		(r.tags == nil || slices.ContainsFunc(e.Tags, func(tag string) bool { return slices.Contains(r.tags, tag) })) &&
		slices.ContainsFunc(r.events, func(pattern string) bool { return eventname.Matches(pattern, e.Name) })
}

// appendMatch adds the subscription unless its filter refused the event.
func (r *rule) appendMatch(matches []Match, result sandbox.Result) []Match {
	if result.Outcome == sandbox.Refused {
		return matches
	}
	return append(matches, Match{ID: r.id, Status: r.status, Ordered: r.ordered, FilterFault: result.Message})
}
