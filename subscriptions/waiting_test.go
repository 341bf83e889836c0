package subscriptions

import (
	"fmt"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
)

const past, later, latest = "2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z", "2102-01-01T00:00:00Z"

// enqueue gives the subscription a lane in that state, and a pending delivery for each time of a retry.
// They are in publish order, and "" stands for one that is new.
func enqueue(t *testing.T, s *Store, sub Subscription, state string, retries ...string) {
	id, _ := ids.ParseSubscription(sub.ID)
	must(s.cfg.DB.Exec(t.Context(), `INSERT INTO sealpost.lanes (subscription_id, state) VALUES ($1, $2)`, id, "{"+state+"}"))
	must(s.cfg.DB.Exec(t.Context(), `INSERT INTO sealpost.queue (space_id, subscription_id, seq, created_at, next_attempt_at, event_id, event)
		SELECT 1, $1, seq, now(), nullif(due, '')::timestamptz, gen_random_uuid(), 'a' FROM unnest($2::text[]) WITH ORDINALITY d (due, seq)`,
		id, retries))
}

func describe(w *Waiting) string {
	switch {
	case w == nil:
		return ""
	case w.Until == nil:
		return w.Reason
	}
	return w.Reason + " " + w.Until.Format(time.RFC3339Nano)
}

func TestWaitingGivesTheFirstReasonThatApplies(t *testing.T) {
	s := newStore(t)
	s.cfg.Limit = 100
	const (
		held    = `"held_until":"` + later + `",`
		probing = `"probe_at":"` + latest + `",`
		full    = `"limit":"max_in_flight"`
		paced   = `"limit":"rate_limit"`
		ordered = `"ordered":true,`
	)
	one, two := []string{""}, []string{"", ""}
	want := map[string]string{}
	for name, c := range map[string]struct {
		settings, health, state string
		retries                 []string
		want                    string
	}{
		"nothing pending":        {`"status":"paused"`, Failing, held + full, nil, ""},
		"nothing in the way":     {"", Healthy, "", []string{later, "", latest}, ""},
		"disabled":               {`"status":"disabled"`, Failing, held + full, two, ""},
		"paused":                 {ordered + `"status":"paused"`, Failing, held + full, two, "paused"},
		"held":                   {ordered, Failing, held + probing + full, two, "retry_after " + later},
		"held, in another zone":  {"", Healthy, `"held_until":"2101-01-01T02:00:00+02:00"`, []string{later}, "retry_after " + later},
		"no longer held":         {"", Healthy, `"held_until":"` + past + `"`, one, ""},
		"failing":                {ordered, Failing, probing + full, two, "failing " + latest},
		"failing, probe due":     {"", Failing, `"probe_at":"` + past + `"`, one, "failing"},
		"paced":                  {ordered + `"rate_limit_per_second":1`, Healthy, paced, two, "rate_limit"},
		"rate limit not reached": {`"rate_limit_per_second":1`, Healthy, "", two, ""},
		"rate limit removed":     {"", Healthy, paced, two, ""},
		"full":                   {ordered, Healthy, full, two, "max_in_flight"},
		"ordered, alone":         {ordered, Healthy, "", []string{later}, ""},
		"ordered, all new":       {ordered, Healthy, "", two, "order"},
		"behind a retry":         {ordered, Healthy, "", []string{later, ""}, "order " + later},
		"behind the first retry": {ordered, Healthy, "", []string{latest, later, past}, "order " + latest},
		"behind a due retry":     {ordered, Healthy, "", []string{past, later}, "order"},
		"behind one that is new": {ordered, Healthy, "", []string{"", later}, "order"},
	} {
		sub := must(create(s, live, fmt.Sprintf(`"description":%q,%s`, name, c.settings)))
		must(s.cfg.DB.Exec(t.Context(), `UPDATE sealpost.subscriptions SET health = $1 WHERE description = $2`, c.health, name))
		enqueue(t, s, sub, c.state, c.retries...)
		want[name] = c.want
		for way, got := range map[string]Subscription{
			"Get": must(s.Get(t.Context(), live, sub.ID)), "Update": must(s.Update(t.Context(), live, sub.ID, change(`"timeout_seconds":9`))),
		} {
			if describe(got.Waiting) != c.want {
				t.Errorf("%s: %s gives %q, want %q", name, way, describe(got.Waiting), c.want)
			}
		}
	}
	checkList := func() {
		t.Helper()
		for _, sub := range must(s.List(t.Context(), live, page.Request{})).Data {
			if got := describe(sub.Waiting); got != want[sub.Description] {
				t.Errorf("%s: List gives %q, want %q", sub.Description, got, want[sub.Description])
			}
		}
	}
	checkList()

	must(s.cfg.DB.Exec(t.Context(), `UPDATE sealpost.tenants SET status = 'suspended'`))
	for name := range want {
		if name != "nothing pending" && name != "disabled" {
			want[name] = "suspended"
		}
	}
	checkList()
}

func TestARateLimitEndsAtTheNextStepOfItsPace(t *testing.T) {
	start := time.Date(2026, 3, 4, 12, 0, 0, 0, time.UTC)
	b := backlog{pending: 1, lane: laneState{Limit: "rate_limit", StartedAt: start}}
	const ms = time.Millisecond
	for _, c := range []struct {
		perSecond float64
		now, want time.Duration
	}{{0.01, 0, 100_000 * ms}, {4, 100 * ms, 250 * ms}, {4, 7010 * ms, 7250 * ms}, {4, 500 * ms, 750 * ms}, {4, -600 * ms, -500 * ms}} {
		if got := b.waiting(&Subscription{RateLimitPerSecond: &c.perSecond}, start.Add(c.now)).Until.Sub(start); got != c.want {
			t.Errorf("%v a second, %v after a start: got %v, want %v", c.perSecond, c.now, got, c.want)
		}
	}
}

func TestWaitingReadsOnlyTheHeadOfALongBacklog(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, `"ordered":true`))
	id, _ := ids.ParseSubscription(sub.ID)
	must(s.cfg.DB.Exec(t.Context(), `ALTER TABLE sealpost.queue SET (autovacuum_enabled = off); ANALYZE sealpost.queue`))
	retries := make([]string, 4000)
	for i := range len(retries) / 2 {
		retries[2*i] = later
	}
	enqueue(t, s, sub, "", retries...)
	for _, statistics := range []string{"of an empty table", "that are current"} {
		var read int
		must(0, s.cfg.DB.Tx(t.Context(), func(tx pgx.Tx) error {
			const rowsRead = `SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relid = 'sealpost.queue'::regclass`
			var before int
			must(0, tx.QueryRow(t.Context(), rowsRead).Scan(&before))
			must(db.ReadPage(t.Context(), tx, readBacklogs, pgx.RowToMap, []int64{id}, live.Tenant))
			return tx.QueryRow(t.Context(), `SELECT (`+rowsRead+`) - $1`, before).Scan(&read)
		}))
		if read < 1 || read > 4 {
			t.Errorf("with statistics %s, %d rows were read", statistics, read)
		}
		must(s.cfg.DB.Exec(t.Context(), `ANALYZE sealpost.queue`))
	}
}
