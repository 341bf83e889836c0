// Package server joins Sealpost's parts into one node, and starts and stops them in order.
package server

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/console"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/svix"
	"github.com/sealpost/sealpost/internal/telemetry"
	"github.com/sealpost/sealpost/migrations"
)

// Node is a running Sealpost.
type Node struct {
	// URL reaches this node, and MetricsURL its metrics listener if it has one.
	URL, MetricsURL string

	DB        *db.DB
	Access    *access.Service
	Delivery  *delivery.Service
	Catalogue *catalogue.Catalogue

	cfg           Config
	log           *slog.Logger
	metrics       *telemetry.Metrics
	sandbox       *sandbox.Pool
	main, monitor *listener
	// failed holds the error of a listener that stopped by itself.
	failed         chan error
	stopBackground context.CancelFunc
	background     sync.WaitGroup
	stopOnce       sync.Once
}

// Start brings a node up and returns once it serves. Ctx bounds only the start; the caller must Stop it.
func Start(ctx context.Context, cfg Config) (_ *Node, err error) {
	cfg.Role = cmp.Or(cfg.Role, RoleAll)
	n := &Node{cfg: cfg, log: cmp.Or(cfg.Logger, slog.Default()), failed: make(chan error, 2)}
	defer func() {
		if err != nil {
			n.release()
		}
	}()
	// The addresses come first, so that a taken port is found before the database is changed.
	if err = n.listen(); err != nil {
		return nil, err
	}
	if err = n.openDatabase(ctx); err != nil {
		return nil, err
	}
	if err = n.buildServices(); err != nil {
		return nil, err
	}
	if err = n.Delivery.Start(ctx); err != nil {
		return nil, err
	}
	running, stop := context.WithCancel(context.Background())
	n.stopBackground = stop
	n.background.Go(func() { n.Access.Run(running) })
	n.background.Go(func() { n.DB.Watch(running) })

	n.serve(n.main, withoutPrefix(n.Access.PathPrefix(), n.handler(running)))
	if n.monitor != nil {
		n.serve(n.monitor, n.metrics.Handler(cfg.Profiling))
	}
	n.log.Info("serving", "url", n.URL, "role", cfg.Role, "version", cfg.Version, "metrics", n.MetricsURL,
		"pooler", n.DB.Pooled, "connections", n.DB.Stat().MaxConns())
	return n, nil
}

func (n *Node) openDatabase(ctx context.Context) (err error) {
	opts := n.cfg.Database
	opts.Deadline, opts.Logger = n.cfg.Limits.Timeout, n.log
	if n.DB, err = db.Open(ctx, n.cfg.DatabaseURL, opts); err != nil {
		return fmt.Errorf("SEALPOST_DATABASE_URL: %w", err)
	}
	if n.cfg.NoMigrate {
		return migrations.Check(ctx, n.cfg.DatabaseURL)
	}
	return migrations.Up(ctx, n.cfg.DatabaseURL)
}

func (n *Node) buildServices() error {
	guard, err := netguard.New(n.cfg.Guard)
	if err != nil {
		return fmt.Errorf("SEALPOST_ALLOW_NETWORKS: %w", err)
	}
	n.sandbox = sandbox.New(sandbox.Config{MaxDataBytes: n.cfg.Delivery.MaxDataBytes, Logger: n.log})
	n.Catalogue = catalogue.New(n.DB, n.sandbox)

	sending := n.cfg.Delivery
	sending.DB, sending.Keyring, sending.Guard, sending.Catalogue = n.DB, n.cfg.Keyring, guard, n.Catalogue
	sending.Sandbox, sending.Worker, sending.Version = n.sandbox, n.cfg.Role != RoleAPI, n.cfg.Version
	sending.Logger, sending.TracerProvider = n.log, n.cfg.Traces
	if n.monitor != nil {
		n.metrics = telemetry.NewMetrics(n.cfg.Version, string(n.cfg.Role), n.DB.Pool)
		n.metrics.Count("sealpost_panics_total", "Panics that the node contained.", contain.Count)
		n.metrics.Count("sealpost_sandbox_stops_total", "Filters and schemas stopped at their time or memory limit.", n.sandbox.Stops)
		n.metrics.Count("sealpost_sandbox_faults_total", "Sandbox processes that failed through no fault of their program.", n.sandbox.Faults)
		sending.Registerer = n.metrics
	}
	if n.Delivery, err = delivery.New(sending); err != nil {
		return err
	}

	rights := n.cfg.Access
	rights.PublicURL, rights.Retention, rights.Logger = cmp.Or(rights.PublicURL, n.URL), sending.Retention, n.log
	n.Access, err = access.New(n.DB, n.Delivery, rights)
	return err
}

// handler returns what the node serves. Its chores run until running ends.
func (n *Node) handler(running context.Context) http.Handler {
	if n.cfg.Role == RoleWorker {
		return api.Health(n.DB.Ready)
	}
	cfg := api.Config{
		Access: n.Access, Subscriptions: n.Delivery.Subscriptions(), Delivery: n.Delivery, Catalogue: n.Catalogue,
		Ready: n.DB.Ready, Version: n.cfg.Version, Brand: n.cfg.Delivery.Brand, CORSOrigins: n.cfg.CORSOrigins,
		Product: n.cfg.Delivery.Product, Limits: n.cfg.Limits, Logger: n.log,
	}
	pages := console.New(console.Config{
		Access: n.Access, Subscriptions: cfg.Subscriptions, Delivery: n.Delivery, Catalogue: n.Catalogue,
		Keyring: n.cfg.Keyring, Brand: cfg.Brand, Product: cfg.Product, Version: cfg.Version, Look: n.cfg.Look, Logger: n.log,
	})
	n.main.server.RegisterOnShutdown(pages.Shutdown)
	cfg.Console = pages
	cfg.Limits.Data, cfg.Limits.BatchEvents = n.cfg.Delivery.MaxDataBytes, n.cfg.Delivery.MaxBatchEvents
	if n.metrics != nil {
		cfg.Observe = n.metrics.ObserveRequest
	}
	if n.cfg.SvixAPI {
		translator := svix.New(svix.Config{
			DB: n.DB, Keyring: n.cfg.Keyring, Access: n.Access, Delivery: n.Delivery, Catalogue: n.Catalogue,
			Retention: n.cfg.Delivery.Retention, Logger: n.log,
		})
		cfg.Extension = translator.Extension()
		n.background.Go(func() { translator.Run(running) })
	}
	handler := api.New(cfg)
	n.main.server.RegisterOnShutdown(handler.Shutdown)
	if n.cfg.Traces != nil {
		return telemetry.ContinueTraces(handler)
	}
	return handler
}

// Wait serves until ctx ends or a listener fails, and then stops the node.
func (n *Node) Wait(ctx context.Context) error {
	defer n.Stop()
	select {
	case <-ctx.Done():
		return nil
	case err := <-n.failed:
		return err
	}
}

// Stop finishes the requests and attempts under way and frees everything. Whatever outlasts the
// shutdown timeout is cut off, which loses nothing. It may be called more than once.
func (n *Node) Stop() { n.stopOnce.Do(n.shutDown) }

func (n *Node) shutDown() {
	n.log.Info("stopping")
	ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(n.cfg.ShutdownTimeout, 20*time.Second))
	defer cancel()
	// Both halves drain at once, so that a slow client does not use up the attempts' time.
	var requests sync.WaitGroup
	requests.Go(func() {
		if err := n.main.server.Shutdown(ctx); err != nil {
			n.log.Warn("cut off requests that outlasted the shutdown timeout")
		}
	})
	if err := n.Delivery.Stop(ctx); err != nil {
		n.log.Warn("delivery did not stop cleanly", "error", err)
	}
	requests.Wait()
	n.stopBackground()
	n.release()
	n.log.Info("stopped")
}

// release closes whatever has been opened, without waiting long for a database that does not answer.
func (n *Node) release() {
	const patience = 5 * time.Second
	n.main.close()
	n.monitor.close()
	if n.sandbox != nil {
		n.sandbox.Close()
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		n.background.Wait()
		if n.DB != nil {
			n.DB.Close()
		}
	}()
	select {
	case <-closed:
	case <-time.After(patience):
		n.log.Warn("left database connections open, as the database does not answer")
	}
}
