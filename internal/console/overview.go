package console

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

// period is a span of time that the charts can cover.
type period struct {
	Name, Label string
	Chosen      bool
	length      time.Duration
}

// periods returns the spans on offer, and the start of the one that the query chooses.
func (req *request) periods() (offered []period, since time.Time) {
	offered = []period{
		{Name: "1h", Label: "1 hour", length: time.Hour},
		{Name: "6h", Label: "6 hours", length: 6 * time.Hour},
		{Name: "24h", Label: "24 hours", length: 24 * time.Hour},
		{Name: "7d", Label: "7 days", length: 7 * 24 * time.Hour},
		{Name: "30d", Label: "30 days", length: 30 * 24 * time.Hour},
	}
	const usual = 2
	i := slices.IndexFunc(offered, func(p period) bool { return p.Name == req.form.text("period") })
	if i < 0 {
		i = usual
	}
	offered[i].Chosen = true
	return offered, clock.Now().Add(-offered[i].length)
}

// subscriptionRow is a subscription with its figures.
type subscriptionRow struct {
	subscriptions.Subscription
	delivery.Figures
}

// State is the one word for a subscription's status and health.
func (s subscriptionRow) State() string {
	switch {
	case s.Status != subscriptions.Active:
	case s.Health == subscriptions.Failing:
		return subscriptions.Failing
	case s.Retrying > 0:
		return delivery.Retrying
	}
	return s.Status
}

// Troubled reports whether the subscription is active and its receiver is not taking deliveries.
func (s subscriptionRow) Troubled() bool { return s.State() != s.Status }

// Name is what people call the subscription.
func (s subscriptionRow) Name() string {
	line, _, _ := strings.Cut(strings.TrimSpace(s.Description), "\n")
	return cmp.Or(shorten(line, 120), s.Address())
}

// Address is the URL cut down for a list.
func (s subscriptionRow) Address() string { return shorten(strings.TrimPrefix(s.URL, "https://"), 120) }

// byUrgency puts what needs attention first.
func byUrgency(a, b subscriptionRow) int {
	rank := func(s subscriptionRow) int {
		return slices.Index([]string{delivery.Retrying, subscriptions.Disabled, subscriptions.Failing}, s.State())
	}
	failures := func(s subscriptionRow) float64 {
		return float64(s.Attempts.Failed) / float64(max(s.Attempts.Failed+s.Attempts.Succeeded, 1))
	}
	return cmp.Or(cmp.Compare(rank(b), rank(a)), cmp.Compare(failures(b), failures(a)), cmp.Compare(b.Backlog, a.Backlog))
}

// all reads every page of a list that a limit keeps short.
func all[T any](read func(page.Request) (page.Page[T], error)) (list []T, err error) {
	for cursor := new(""); cursor != nil; {
		found, err := read(page.Request{Limit: page.MaxLimit, Cursor: *cursor})
		if err != nil {
			return nil, err
		}
		list, cursor = append(list, found.Data...), found.NextCursor
	}
	return list, nil
}

// subscriptionRows returns every subscription, newest first, with its entry of figures.
func (req *request) subscriptionRows(figures map[string]delivery.Figures) ([]subscriptionRow, error) {
	list, err := all(func(p page.Request) (page.Page[subscriptions.Subscription], error) {
		return req.Subscriptions.List(req.ctx, req.space, p)
	})
	rows := make([]subscriptionRow, len(list))
	for i, sub := range list {
		rows[i] = subscriptionRow{sub, figures[sub.ID]}
	}
	return rows, err
}

// rankedRows returns the tenant's statistics since a time, and its subscriptions by urgency.
func (req *request) rankedRows(since time.Time) (delivery.Stats, []subscriptionRow, error) {
	stats, figures, err := req.Delivery.Overview(req.ctx, req.space, since)
	if err != nil {
		return stats, nil, err
	}
	rows, err := req.subscriptionRows(figures)
	slices.SortStableFunc(rows, byUrgency)
	return stats, rows, err
}

type overview struct {
	Periods []period
	Charts  []chart
	// Troubled are the first of Rows if they are failing or retrying, and More is how many Rows leaves out.
	Troubled, Rows []subscriptionRow
	More           int
}

func (req *request) overviewPage() error {
	const maxRows, maxTroubled = 10, 3
	periods, since := req.periods()
	stats, rows, err := req.rankedRows(since)
	if err != nil {
		return err
	}
	o := overview{Periods: periods, Charts: newCharts(stats), Rows: rows[:min(len(rows), maxRows)], More: max(len(rows)-maxRows, 0)}
	for _, row := range rows[:min(len(rows), maxTroubled)] {
		if row.Troubled() {
			o.Troubled = append(o.Troubled, row)
		}
	}
	return req.render("overview", "Overview", o)
}
