package upkeep_test

import (
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

func TestTheBacklogLeavesOutLostAccountsWithoutACallForEachRow(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, "")
	for _, account := range []*string{new("eu"), new("eu"), new("us"), nil} {
		draft := delivery.Draft{Event: "a", Data: []byte(`1`), Account: account}
		testkit.Must(r.Publish(r.Ctx, r.Space, draft))
	}
	// In SQL, so that the others stay pending as they do behind a long backlog.
	r.Exec(`UPDATE sealpost.subscriptions SET accounts = '{eu}'`)
	r.Exec(`DROP FUNCTION sealpost.outside_accounts`)
	eu := r.LimitedTo("eu")
	check := func(when string, want int) {
		r.Exec(`DELETE FROM sealpost.stats`)
		r.OK(keeper(r).SampleBacklog(r.Ctx))
		testkit.Equal(t, "the sample "+when, r.Count(`SELECT count FROM sealpost.stats WHERE metric = 'backlog' AND seconds = 300`), want)
		testkit.Equal(t, "the statistics "+when, int(testkit.Must(eu.Stats(r.Ctx, eu.Space, sub.ID, time.Time{})).Backlog), want)
	}
	check("just after the change", 2)
	// With the change backdated, the other accounts' events are counted only if none is looked up.
	r.Exec(`UPDATE sealpost.subscriptions SET narrowed_at = now() - interval '1 day'`)
	check("of events from long after it", 4)
}
