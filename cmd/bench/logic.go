package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/testkit/hostile"
)

// order is most of a 1 KiB event, so that a filter or a schema has something to parse.
var order = `"amount":1250,"currency":"EUR","lines":[` +
	strings.Repeat(`{"sku":"basic-plan","quantity":2,"price":12.5,"taxed":true},`, 11) + `{"sku":"pro-plan","quantity":1,"price":99}],`

const (
	comparingFilter = `data.amount >= 1000 && data.currency == "EUR"`
	loopingFilter   = `data.lines.exists(line, line.sku.startsWith("pro-"))`
	orderSchema     = `{"type":"object","required":["amount","lines"],"properties":{"amount":{"type":"integer","minimum":0},
		"currency":{"enum":["EUR","GBP"]},"lines":{"type":"array","items":{"type":"object","required":["sku"],
		"properties":{"sku":{"type":"string"},"quantity":{"type":"integer"},"price":{"type":"number"}}}}}}`
)

func (b *bench) logicRates(ctx context.Context) error {
	heading("One subscription, with a filter or a schema that every event passes")
	return b.compare(ctx, []namedShape{
		{"neither", shape{fields: order}}, {"two comparisons", shape{fields: order, filter: comparingFilter}},
		{"a loop over 12 items", shape{fields: order, filter: loopingFilter}}, {"a schema", shape{fields: order, schema: orderSchema}},
	})
}

// setLogic gives the tenant's subscription a filter, or an event type a schema, unless they are "".
func (n *node) setLogic(ctx context.Context, t tenant, filter, event, schema string) (err error) {
	if filter != "" {
		err = n.change(ctx, t, object{"filter": filter})
	}
	if schema != "" && err == nil {
		_, err = n.call(ctx, t.admin, http.MethodPut, "/v1/event-types/"+event, object{"schema": json.RawMessage(schema)}, "name")
	}
	return err
}

// hostileLogic measures a tenant whose own filter needs the sandbox, while others save and set off
// filters and schemas that have no bound.
func (b *bench) hostileLogic(ctx context.Context) error {
	const quiet = 5 * time.Second
	cases := append(hostile.Known(), hostile.Generate(b.Seed, b.Generated)...)
	heading("%d tenants go through %d filters and schemas without a bound (one run)", b.HostileTenants, len(cases))
	return b.withNode(ctx, 1, func(n *node) error {
		healthy, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		if err := n.setLogic(ctx, healthy.tenants[0], `[data.n].exists(n, n != "")`, "", ""); err != nil {
			return err
		}
		attackers, err := n.addTenants(ctx, b.HostileTenants, []string{n.receiver.url + refusingPath})
		if err != nil {
			return err
		}
		var got answers
		attack := func(ctx context.Context) error {
			return inParallel(ctx, len(attackers), len(attackers), func(ctx context.Context, i int) (err error) {
				for j := i; err == nil; j += len(attackers) {
					err = n.setOff(ctx, attackers[i], fmt.Sprint("bench.hostile", i), cases[j%len(cases)], &got)
				}
				return err
			})
		}
		peak := n.watchFamilyMemory(ctx)
		if err := during(ctx, attack, func(ctx context.Context) (err error) {
			for err == nil && got.cases() < len(cases) {
				err = n.reportHealthy(ctx, healthy)
			}
			return err
		}); err != nil {
			return err
		}
		report("their answers", "%v by status; the slowest took %s", got.statuses, milliseconds(got.slowest))
		report("peak memory, with the sandbox", "%s", mebibytes(peak()))
		if err := pause(ctx, quiet); err != nil { // for the deliveries that the cases left behind
			return err
		}
		before := n.cpuSince(cpu{})
		err = pause(ctx, quiet)
		report("CPU afterwards, with the sandbox", "%.1f%% of a core", 100*n.cpuSince(before).sealpost.Seconds()/quiet.Seconds())
		return err
	})
}

// setOff saves a case and publishes its data.
func (n *node) setOff(ctx context.Context, t tenant, event string, c hostile.Case, got *answers) error {
	if c.Filter == "" {
		c.Filter = " " // removes the one before
	}
	if c.Schema == "" {
		c.Schema = "null"
	}
	defer got.caseDone()
	return errors.Join(
		got.time(func() error { return n.setLogic(ctx, t, c.Filter, "", "") }),
		got.time(func() error { return n.setLogic(ctx, t, "", event, c.Schema) }),
		got.time(func() error {
			body := fmt.Appendf(nil, `{"event":%q,"data":%s}`, event, c.Data)
			_, err := fetch(ctx, n.client, http.MethodPost, n.url+"/v1/events", t.publisher, bytes.NewReader(body))
			return err
		}))
}

// answers is what the hostile tenants were told.
type answers struct {
	mu       sync.Mutex
	statuses map[string]int
	slowest  time.Duration
	done     int
}

// time makes a call. A refusal is an answer; 500 or no answer is an error.
func (a *answers) time(call func() error) error {
	start := time.Now()
	err := call()
	status := "2xx"
	if refused, ok := errors.AsType[statusError](err); ok && refused != http.StatusInternalServerError {
		status, err = fmt.Sprint(int(refused)), nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.statuses == nil {
		a.statuses = map[string]int{}
	}
	if err == nil {
		a.statuses[status]++
		a.slowest = max(a.slowest, time.Since(start))
	}
	return err
}

func (a *answers) caseDone() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.done++
}

func (a *answers) cases() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.done
}
