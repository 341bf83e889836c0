package console_test

import (
	"net/http"
	"testing"

	"github.com/sealpost/sealpost/internal/ids"
)

// history is what a tenant has after a busy while. Its fields are ids.
type history struct {
	healthy, failing string
}

// historySQL writes $2 events over the last $3 hours, each with one delivery to one of the
// subscriptions $1. The first of those has answered 503 for the last three hours, and its
// deliveries wait. The rest fail now and then.
const historySQL = `
	WITH space AS (SELECT id FROM sealpost.spaces WHERE tenant_id = 'acme' AND environment = 'live'),
	timed AS (
		SELECT i, abs(hashint4(i)::bigint) AS dice, date_trunc('milliseconds',
			now() - interval '1 hour' * $3::int * (1 - i::float8 / $2::int + 0.07 * sin(2 * pi() * i / $2::int))) AS at
		FROM generate_series(1, $2::int) i),
	drawn AS (
		SELECT space.id AS space_id, timed.*, ($1::bigint[])[1 + dice % 1009 % cardinality($1)] AS subscription_id,
			(lpad(to_hex((extract(epoch FROM at) * 1000)::bigint), 12, '0') || '7' || left(md5(i::text), 19))::uuid AS event_id,
			(ARRAY['invoice.paid', 'invoice.created', 'customer.updated', 'invoice.paid', 'order.shipped',
				'invoice.payment_failed', 'customer.created'])[1 + dice % 7] AS event
		FROM timed, space),
	judged AS (
		SELECT *, CASE WHEN subscription_id = $1[1] AND at > now() - interval '3 hours' THEN 503
			WHEN dice % 83 = 0 THEN 500 ELSE 200 END AS answer FROM drawn),
	events AS (
		INSERT INTO sealpost.events (space_id, seq, id, name, account, data)
		SELECT space_id, i, event_id, event, 'acct_' || 100 + dice % 5, convert_to(format(
			'{"id":"in_%s","customer":{"id":"cus_%s","email":"billing@example.com"},"amount":%s,"currency":"eur","paid":true,"lines":[{"sku":"team-plan","quantity":%s}],"coupon":null}',
			left(md5(dice::text), 12), dice % 9000, dice % 90000, 1 + dice % 9), 'UTF8') FROM judged),
	waiting AS (
		INSERT INTO sealpost.queue (space_id, subscription_id, seq, created_at, next_attempt_at, event_id, attempt_count, tries,
			last_response_status, event)
		SELECT space_id, subscription_id, i, at, now() + interval '40 minutes', event_id, 3, 3, answer, event FROM judged WHERE answer = 503),
	finished AS (
		INSERT INTO sealpost.deliveries (space_id, subscription_id, seq, created_at, event_id, attempt_count, last_response_status, status, event)
		SELECT space_id, subscription_id, i, at, event_id, 1, answer, CASE answer WHEN 200 THEN 'succeeded' ELSE 'failed' END, event
		FROM judged WHERE answer <> 503),
	sampled AS (
		INSERT INTO sealpost.stats (space_id, period, subscription_id, count, seconds, band, metric)
		SELECT space_id, date_bin('1 hour', at, 'epoch') AS hour, subscription_id,
			sum(count(*)) OVER (ORDER BY date_bin('1 hour', at, 'epoch')), 3600, 0, 'backlog'
		FROM judged WHERE answer = 503 GROUP BY 1, 2, 3 ON CONFLICT DO NOTHING),
	counted AS (UPDATE sealpost.spaces SET seq = $2::int WHERE id = (SELECT id FROM space))
	INSERT INTO sealpost.attempts (space_id, subscription_id, started_at, event_id, number, duration_ms, response_status,
		response_headers, response_body, error_code, error_message)
	SELECT space_id, subscription_id, at - interval '5 seconds' + number * number * interval '5 seconds', event_id, number,
		60 + 15 * sin(i * 11.0 / $2::int) + 260 * power(dice % 101 / 100.0, 5), answer,
		convert_to(E'Content-Type: application/json\nServer: nginx\nX-Request-Id: ' || left(md5(i::text), 16) || E'\n', 'UTF8'),
		CASE answer WHEN 200 THEN '{"received":true}' ELSE '{"error":"upstream unavailable","retryable":true}' END::bytea,
		CASE WHEN answer <> 200 THEN 'HTTP_STATUS' END,
		CASE answer WHEN 500 THEN 'the receiver answered 500 Internal Server Error; only 2xx counts as delivered'
			WHEN 503 THEN 'the receiver answered 503 Service Unavailable; its application is down, overloaded or too slow for the proxy in front of it' END
	FROM judged, generate_series(1, CASE answer WHEN 503 THEN 3 ELSE 1 END) number`

// makeHistory fills the log of six or more subscriptions. Origin gives the start of the URL for a receiver's name.
func (s *site) makeHistory(t testing.TB, subscriptions, deliveries, hours int, origin func(name string) string) history {
	s.Operator.Want(t, http.StatusOK, "PUT", "/v1/tenants/acme", object{"name": "Acme Commerce"})
	for name, description := range map[string]string{
		"invoice.created": "An invoice was drafted.", "invoice.paid": "An invoice was paid in full.",
		"invoice.payment_failed": "A payment was declined.", "customer.created": "Someone signed up.",
		"customer.updated": "A customer's details changed.", "order.shipped": "An order left the warehouse.",
	} {
		s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/"+name,
			object{"description": description, "example": object{"id": "in_1", "amount": 4200}})
	}
	var numbers []int64
	subscribe := func(name, path string, fields object) string {
		id := s.api.Subscribe(t, origin(name)+path, fields).Text("id")
		number, _ := ids.ParseSubscription(id)
		numbers = append(numbers, number)
		return id
	}
	h := history{
		failing: subscribe("erp", "/integrations/inbound", object{
			"description": "Warehouse sync", "headers": object{"Authorization": "Bearer token"}, "metadata": object{"team": "logistics"},
		}),
		healthy: subscribe("billing", "/webhooks", object{"description": "Billing service", "events": []string{"invoice.*", "customer.*", "order.shipped"}}),
	}
	subscribe("crm", "/hooks/payments", object{"description": "CRM timeline"})
	subscribe("ingest", "/v2/events", object{"description": "Data warehouse", "format": "raw"})
	subscribe("chat", "/services/finance-alerts", object{"description": "Finance alerts"})
	for len(numbers) < subscriptions-1 {
		subscribe("more", "/", nil)
	}
	s.api.Subscribe(t, origin("staging")+"/webhooks", object{"status": "paused", "events": []string{"invoice.paid"}})

	if _, err := s.DB.Exec(t.Context(), historySQL, numbers, deliveries, hours); err != nil {
		t.Fatal(err)
	}
	if _, err := s.DB.Exec(t.Context(), `UPDATE sealpost.subscriptions SET health = 'failing' WHERE id = $1`, numbers[0]); err != nil {
		t.Fatal(err)
	}
	return h
}
