package main

import (
	"context"
	"fmt"
	"time"
)

const simpleTransform = `function handler(webhook) {
	const { data } = webhook.payload;
	webhook.payload = { ...data, type: webhook.eventType, total: data.amount / 100 };
	return webhook;
}`

func (b *bench) transformRates(ctx context.Context) error {
	heading("One subscription, with a transform that reshapes each event")
	return b.compare(ctx, []namedShape{
		{"none", shape{fields: order}},
		{"a transform", shape{fields: order, settings: object{"transform": simpleTransform}}},
		{"with an id beyond 2^53 in the data", shape{fields: `"id":9007199254740993,` + order, settings: object{"transform": simpleTransform}}},
	})
}

func (b *bench) batchedRates(ctx context.Context) error {
	const answer, unbatchedEvents = 100 * time.Millisecond, 3000
	heading("One subscription whose receiver takes %v", answer)
	return b.compare(ctx, []namedShape{
		{"single events", shape{answer: answer, deliveries: unbatchedEvents}},
		{"batches of 100", shape{answer: answer, settings: object{"batch": object{"max_events": 100}}}},
	})
}

// hostileScripts each have no bound, or ask for what a script may not have.
var hostileScripts = []string{
	`for (;;) {}`,
	`for (const all = []; ; ) all.push("x".repeat(1 << 20) + all.length)`,
	`(function again() { again() })()`,
	`/(a+)+$/.test("a".repeat(99) + "!")`,
	`new Array(2 ** 32 - 1).indexOf(1)`,
	`for (let n = 3n; ; ) n *= n`,
	`webhook.payload = "x".repeat(1 << 21)`,
	`return 7`,
	`webhook.url = "https://other.example/"`,
}

// scripts measures a subscription with a transform beside others whose transforms fail on every event of
// a backlog: those of other tenants, and then those of its own.
func (b *bench) scripts(ctx context.Context) error {
	const backlog = 2000
	heading("%d tenants with %d scripts at fault each, beside a healthy transform (one run)", b.HostileTenants, len(hostileScripts))
	return b.withNode(ctx, 1, func(n *node) error {
		healthy, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		if err := n.change(ctx, healthy.tenants[0], object{"transform": simpleTransform}); err != nil {
			return err
		}
		others, err := n.addTenants(ctx, b.HostileTenants, nil)
		if err != nil {
			return err
		}
		peak := n.watchFamilyMemory(ctx)
		for i, tenants := range [][]tenant{others, healthy.tenants} {
			if err := n.addHostileScripts(ctx, tenants); err != nil {
				return err
			}
			report([]string{"beside other tenants' scripts", "and beside its own tenant's"}[i], "")
			l := n.newLoad(n.url, tenants, smallEvent)
			l.event = "hostile.event"
			if err := l.inBatches(ctx, backlog*len(tenants)); err != nil {
				return err
			}
			if err := n.reportHealthy(ctx, healthy); err != nil {
				return err
			}
		}
		var failed, other, unhealthy int
		err = n.query(ctx, database, `SELECT count(*) FILTER (WHERE error_code = 'TRANSFORM_ERROR'), count(*) FILTER (WHERE error_code <> 'TRANSFORM_ERROR'),
			(SELECT count(*) FROM sealpost.subscriptions WHERE health <> 'healthy') FROM sealpost.attempts`, &failed, &other, &unhealthy)
		report("attempts that failed", "%d by their script, %d otherwise; %d subscriptions are failing", failed, other, unhealthy)
		report("peak memory, with the sandbox", "%s", mebibytes(peak()))
		return err
	})
}

func (n *node) addHostileScripts(ctx context.Context, tenants []tenant) error {
	for _, t := range tenants {
		for _, script := range hostileScripts {
			if _, err := n.call(ctx, t.admin, "POST", "/v1/webhooks", object{
				"url": n.receiver.url + refusingPath, "events": []string{"hostile.*"},
				"transform": fmt.Sprintf("function handler(webhook) { %s; return webhook }", script),
			}, "id"); err != nil {
				return err
			}
		}
	}
	return nil
}

// hangingComposed gives hanging receivers the bodies that cannot be sent from the database in pieces.
func (b *bench) hangingComposed(ctx context.Context) error {
	const eventsEach = 500
	heading("%d hanging receivers: half take batches of 1,000, and half a script's 1 MB (each run)", b.Hanging)
	return b.beside(ctx, func(n *node, hanging []tenant) error {
		batched, scripted := hanging[:len(hanging)/2], hanging[len(hanging)/2:]
		if err := inParallel(ctx, batchClients, len(hanging), func(ctx context.Context, i int) error {
			if i < len(batched) {
				return n.change(ctx, hanging[i], object{"batch": object{"max_events": 1000}})
			}
			return n.change(ctx, hanging[i], object{"transform": `const handler = () => ({payload: "x".repeat(1e6)})`})
		}); err != nil {
			return err
		}
		if err := n.newLoad(n.url, scripted, smallEvent).publish(ctx, 5*len(scripted)); err != nil {
			return err
		}
		return n.newLoad(n.url, batched, smallEvent).inBatches(ctx, eventsEach*len(batched))
	})
}
