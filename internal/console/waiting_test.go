package console_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestASubscriptionsPageSaysWhyItsBacklogWaits(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	database := testkit.Must(pgx.Connect(t.Context(), s.DatabaseURL))
	defer database.Close(t.Context())
	path := "/console/subscriptions/" + s.api.Subscribe(t, "https://a.example", object{"ordered": true, "rate_limit_per_second": 1}).Text("id")
	v := s.signIn(s.Operator.Key)
	v.get("/console/deliveries").press("Continue", "tenant", "acme")
	testkit.Equal(t, "the notice without a backlog", v.get(path).want(http.StatusOK).text("waiting"), "")
	s.api.Publish(t, "a", "1")
	s.api.Publish(t, "a", "2")

	const due = " The next request is due at 2101-01-01 00:00:00 UTC."
	// Each step adds a reason that goes before the last.
	for _, step := range []struct{ sql, notice, inList string }{
		{`queue SET next_attempt_at = '2101-01-01Z'`, "an earlier one has not finished." + due, "in order"},
		{`lanes SET state = '{"limit":"max_in_flight"}'`, "the limit on requests at once", "request limit"},
		{`lanes SET state = '{"limit":"rate_limit","probe_at":"2101-01-01T00:00:00Z"}'`, "the limit on requests a second", "rate limit"},
		{`subscriptions SET health = 'failing'`, "until the endpoint accepts one." + due, "2 retrying"},
		{`lanes SET state = '{"held_until":"2101-01-01T00:00:00Z"}'`, "with Retry-After." + due, "asked to wait"},
		{`subscriptions SET status = 'paused'`, "when it is resumed", "2paused"},
		{`tenants SET status = 'suspended' WHERE id = 'acme'`, "the tenant is suspended", "2suspended"},
	} {
		testkit.Must(database.Exec(t.Context(), `UPDATE sealpost.`+step.sql))
		if notice := v.get(path).want(http.StatusOK).text("waiting"); !strings.Contains(notice, step.notice) {
			t.Errorf("after %s the notice is %q", step.sql, notice)
		}
		v.get("/console/subscriptions").want(http.StatusOK, step.inList)
	}
}
