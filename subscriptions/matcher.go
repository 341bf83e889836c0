package subscriptions

import (
	"context"
	"slices"
	"sync"

	"cel.dev/cel-go/cel"
	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
)

// Matcher holds one space's subscriptions as they were at one version.
type Matcher struct {
	// Version is the space's version; a publish may rely on Match only while it is current.
	Version int64
	rules   []rule
	gate    *gate
}

type rule struct {
	id       int64
	status   string
	ordered  bool
	events   []string
	accounts []string
	filter   func() (cel.Program, error) // nil without a filter
}

// Match is a subscription that an event is for.
type Match struct {
	ID      int64
	Status  string
	Ordered bool
	// FilterFault is why its filter could not judge the event, or "".
	FilterFault string
}

// Matcher reads the subscriptions of the space with that id.
func (s *Store) Matcher(ctx context.Context, spaceID int64) (*Matcher, error) {
	rows, _ := s.cfg.DB.Query(ctx, `
		SELECT p.tenant_id, p.version, coalesce(s.id, 0), coalesce(s.status, ''), coalesce(s.ordered, false),
			s.events, s.accounts, coalesce(s.filter, '')
		FROM sealpost.spaces p LEFT JOIN sealpost.subscriptions s ON s.space_id = p.id AND s.deleted_at IS NULL
		WHERE p.id = $1 ORDER BY s.id`, spaceID)
	var m Matcher
	var tenant string
	rules, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (r rule, err error) {
		var filter string
		err = row.Scan(&tenant, &m.Version, &r.id, &r.status, &r.ordered, &r.events, &r.accounts, &filter)
		if filter != "" {
			r.filter = sync.OnceValues(func() (cel.Program, error) { return compileFilter(filter) })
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
	if slices.ContainsFunc(rules, func(r rule) bool { return r.filter != nil }) {
		shared, _ := s.filterGates.LoadOrStore(tenant, newGate())
		m.gate, _ = shared.(*gate)
	}
	return &m, nil
}

// Match returns the subscriptions that want an event. Account is "" if it has none. Data is
// parsed at most once, and only if a filter reads it.
func (m *Matcher) Match(ctx context.Context, event, account string, data []byte) ([]Match, error) {
	var matches []Match
	var variables map[string]any
	for _, r := range m.rules {
		if !r.covers(event, account) {
			continue
		}
		match := Match{ID: r.id, Status: r.status, Ordered: r.ordered}
		if r.filter != nil {
			if variables == nil {
				variables = filterVariables(event, account, data)
			}
			var wanted bool
			var filterFault error
			if err := m.gate.run(ctx, func() { wanted, filterFault = runFilter(r.filter, variables) }); err != nil {
				return nil, err
			}
			if filterFault != nil {
				match.FilterFault = filterFault.Error()
			} else if !wanted {
				continue
			}
		}
		matches = append(matches, match)
	}
	return matches, nil
}

func (r rule) covers(event, account string) bool {
	return (r.accounts == nil || slices.Contains(r.accounts, account)) &&
		slices.ContainsFunc(r.events, func(pattern string) bool { return eventname.Matches(pattern, event) })
}
