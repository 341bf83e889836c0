package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/localdb"
)

// sqlLatency measures steady traffic, and events so rare that the worker and the lane have gone quiet.
func (b *bench) sqlLatency(ctx context.Context) error {
	heading("sealpost.publish to arrival (one run)")
	return b.withNode(ctx, 1, func(n *node) error {
		l, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		conn, err := pgx.Connect(ctx, b.postgres.URL(database))
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close(ctx) }()
		for _, pace := range []struct {
			name   string
			gap    time.Duration
			events int
		}{{"50 events a second", latencyGap, int(b.LatencyFor / latencyGap)}, {"one event every 6 s", 6 * time.Second, 15}} {
			n.receiver.keep()
			for i := range pace.events {
				// The gaps vary, or the events would keep step with the worker's polls.
				if err := pause(ctx, pace.gap+time.Duration(i*37%50-25)*min(pace.gap/100, time.Millisecond)); err != nil {
					return err
				}
				if _, err := conn.Exec(ctx, `SELECT sealpost.publish('tenant-0', 'bench.event', $1::text)`, l.nextData()); err != nil {
					return err
				}
			}
			if _, err := n.receiver.awaitAll(ctx, l); err != nil {
				return err
			}
			latencies := latenciesOf(n.receiver.kept())
			report(pace.name, "p50 %s, p99 %s", milliseconds(median(latencies)), milliseconds(quantile(latencies, 0.99)))
		}
		return nil
	})
}

// nextData returns the data of the next event, without the request around it.
func (l *load) nextData() string {
	_, data, _ := strings.Cut(string(l.appendEvent(nil)), `"data":`)
	return strings.TrimSuffix(data, "}")
}

const standbyDelay = 5 * time.Millisecond

// sqlCost runs an application's insert under pgbench, without and with a publish, while a node
// delivers the events.
func (b *bench) sqlCost(ctx context.Context) (err error) {
	heading("pgbench at 8 clients, with commits that wait %v for a synchronous standby", standbyDelay)
	pair, err := localdb.StartPair(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, pair.Close()) }()
	pair.Replication.Delay(standbyDelay)
	replicated := *b
	replicated.postgres = pair.Primary
	return replicated.withNode(ctx, 1, func(n *node) error {
		l, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		if err := n.query(ctx, database, `CREATE TABLE public.orders (id bigserial PRIMARY KEY, note text)`); err != nil {
			return err
		}
		const insert = `INSERT INTO orders (note) VALUES ('an order');`
		// pgbench would take a colon in the data for the start of a variable.
		publish := fmt.Sprintf(`SELECT sealpost.publish('tenant-0', 'bench.event', E'%s');`, strings.ReplaceAll(l.nextData(), ":", `\x3a`))
		var rates [2][]float64
		for range b.Runs {
			for i, statements := range []string{insert, insert + "\n" + publish} {
				rate, err := n.pgbench(ctx, "BEGIN;\n"+statements+"\nCOMMIT;\n")
				if err != nil {
					return err
				}
				rates[i] = append(rates[i], rate)
			}
		}
		report("transactions a second", "%s", spread(rates[0]))
		report("with sealpost.publish", "%s, %.0f%%", spread(rates[1]), 100*median(rates[1])/median(rates[0]))
		report("deliveries made meanwhile", "%d", n.receiver.now().duplicates)
		return nil
	})
}

var transactionRate = regexp.MustCompile(`tps = ([\d.]+)`)

func (b *bench) pgbench(ctx context.Context, script string) (float64, error) {
	dir, err := os.MkdirTemp("", "sealpost-pgbench-")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	file := filepath.Join(dir, "script.sql")
	if err := os.WriteFile(file, []byte(script), 0o600); err != nil {
		return 0, err
	}
	out, err := exec.CommandContext(ctx, b.postgres.Tool("pgbench"), "--no-vacuum", "--client=8", "--time=10", "--file="+file, b.postgres.URL(database)).CombinedOutput()
	found := transactionRate.FindSubmatch(out)
	if err != nil || found == nil {
		return 0, fmt.Errorf("pgbench: %w\n%s", err, out)
	}
	return strconv.ParseFloat(string(found[1]), 64)
}
