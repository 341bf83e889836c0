package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/seal"
)

// bench is what all measures share.
type bench struct {
	options
	measure  string
	postgres *localdb.Server
	buildDir string
	client   *http.Client
}

const database = "bench"

func setUp(ctx context.Context, opts options) (_ *bench, err error) {
	b := &bench{options: opts, client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: opts.Clients}}}
	defer func() {
		if err != nil {
			b.close()
		}
	}()
	if b.Binary == "" {
		if b.buildDir, err = os.MkdirTemp("", "sealpost-bench-"); err != nil {
			return nil, err
		}
		b.Binary = filepath.Join(b.buildDir, "sealpost")
		build := exec.CommandContext(ctx, "go", "build", "-o", b.buildDir, "github.com/sealpost/sealpost/cmd/sealpost")
		if out, err := build.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("build sealpost: %w\n%s", err, out)
		}
	}
	b.postgres, err = localdb.Start(ctx, localdb.Config{})
	return b, err
}

func (b *bench) close() {
	if b.postgres != nil {
		_ = b.postgres.Close()
	}
	_ = os.RemoveAll(b.buildDir)
}

// query runs one statement, and scans its row if there is somewhere to put it.
func (b *bench) query(ctx context.Context, database, sql string, into ...any) error {
	conn, err := pgx.Connect(ctx, b.postgres.URL(database))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	if into == nil {
		_, err = conn.Exec(ctx, sql)
		return err
	}
	return conn.QueryRow(ctx, sql).Scan(into...)
}

// dropDatabase also makes a checkpoint, so that no run pays for the one before.
func (b *bench) dropDatabase(ctx context.Context) error {
	return b.query(ctx, "postgres", `DROP DATABASE IF EXISTS `+database+` WITH (FORCE)`)
}

func (b *bench) tableBytes(ctx context.Context) (bytes int64, err error) {
	err = b.query(ctx, database, `SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
		WHERE relnamespace = 'sealpost'::regnamespace AND relkind = 'r'`, &bytes)
	return bytes, err
}

func (b *bench) walBytes(ctx context.Context) (bytes int64, err error) {
	err = b.query(ctx, "postgres", `SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint`, &bytes)
	return bytes, err
}

// node is Sealpost on an empty database, with a receiver for it.
type node struct {
	*process
	*bench
	operatorKey string
	receiver    *receiver
	tenants     int
	env         []string
	// link leads to the database; it is nil unless that is away.
	link *localdb.Link
}

// withNode gives fn a new node. Each event is expected at fanOut subscriptions.
func (b *bench) withNode(ctx context.Context, fanOut int, fn func(*node) error, settings ...string) error {
	if err := b.dropDatabase(ctx); err != nil {
		return err
	}
	url, err := b.postgres.EnsureDatabase(ctx, database)
	if err != nil {
		return err
	}
	env := append(os.Environ(), "SEALPOST_DATABASE_URL="+url, "SEALPOST_MASTER_KEY="+seal.NewMasterKey(),
		"SEALPOST_LISTEN=127.0.0.1:0", "SEALPOST_ALLOW_NETWORKS=127.0.0.0/8", "SEALPOST_METRICS_LISTEN=127.0.0.1:0",
		"SEALPOST_PROFILING=true", "SEALPOST_LOG_FORMAT=json", "SEALPOST_LOG_LEVEL=info")
	bootstrap := exec.CommandContext(ctx, b.Binary, "bootstrap")
	bootstrap.Env, bootstrap.Stderr = env, os.Stderr
	key, err := bootstrap.Output()
	if err != nil {
		return fmt.Errorf("bootstrap: %w", err)
	}
	n := &node{bench: b, operatorKey: strings.TrimSpace(string(key)), env: append(env, settings...)}
	if b.DatabaseAway > 0 {
		if n.link, err = b.openLink(); err != nil {
			return err
		}
		defer n.link.Close()
		n.env = append(n.env, "SEALPOST_DATABASE_URL="+n.link.URL(database))
	}
	if n.receiver, err = startReceiver(fanOut); err != nil {
		return err
	}
	defer n.receiver.close()
	if n.process, err = n.serve(ctx); err != nil {
		return err
	}
	defer n.kill()
	return fn(n)
}

// serve starts a Sealpost with the node's database and settings. The caller must kill it.
func (n *node) serve(ctx context.Context) (*process, error) {
	cmd := exec.CommandContext(ctx, n.Binary, "serve")
	if n.Files > 0 {
		// The shell sets the hard limit too. Go would raise a soft one.
		cmd = exec.CommandContext(ctx, "sh", "-c", `ulimit -n "$1" && exec "$2" serve`, "sh", strconv.Itoa(n.Files), n.Binary)
	}
	cmd.Env = n.env
	return launch(cmd)
}

// profiled runs fn, and takes the node's profiles meanwhile if they were asked for.
func (n *node) profiled(ctx context.Context, fn func() error) error {
	if n.Profile == "" {
		return fn()
	}
	done := make(chan error, 1)
	go func() {
		done <- errors.Join(
			n.saveProfile(ctx, "cpu", fmt.Sprintf("profile?seconds=%.0f", n.ProfileFor.Seconds())),
			n.saveProfile(ctx, "heap", "heap"))
	}()
	return errors.Join(fn(), <-done)
}

func (n *node) saveProfile(ctx context.Context, kind, path string) error {
	profile, err := fetch(ctx, n.client, http.MethodGet, n.metricsURL+"/debug/pprof/"+path, http.Header{}, nil)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(n.Profile, n.measure+"."+kind+".prof"), profile, 0o644)
}

// fetch returns the body of a 2xx answer.
func fetch(ctx context.Context, client *http.Client, method, url string, header http.Header, body io.Reader) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return nil, err
	}
	req.Header = header
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %w: %.300s", method, req.URL.Path, statusError(resp.StatusCode), answer)
		if seconds, _ := strconv.Atoi(resp.Header.Get("Retry-After")); seconds > 0 && resp.StatusCode == http.StatusServiceUnavailable {
			err = errors.Join(err, busyError(time.Duration(seconds)*time.Second))
		}
	}
	return answer, err
}

// statusError is the status of an answer that is not 2xx.
type statusError int

func (e statusError) Error() string { return "status " + strconv.Itoa(int(e)) }

// busyError is the Retry-After of a 503.
type busyError time.Duration

func (e busyError) Error() string { return "retry after " + time.Duration(e).String() }
