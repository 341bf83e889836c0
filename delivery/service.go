// Package delivery accepts events, delivers them and keeps the log.
//
// To follow one event: publish.go checks it, internal/fanout stores it with its deliveries and
// queues the River jobs of jobs.go, internal/lane sends and logs, and log.go reads the log.
//
// It is a part of the Sealpost server and cannot be constructed outside it. Programs publish
// through package sdk or package outbox.
package delivery

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/riverqueue/river"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/fanout"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/subscriptions"
)

// Config is what a Service needs. The first five fields are required; zero elsewhere means the default.
type Config struct {
	DB        *db.DB
	Keyring   *seal.Keyring
	Guard     *netguard.Guard
	Catalogue *catalogue.Catalogue
	Sandbox   *sandbox.Pool

	// Worker makes this node send. Without it, it only stores and reads.
	Worker bool
	// Alone says that no other node runs, so that Start need not wait for the leases of a killed one.
	Alone bool
	// Brand is the middle of our header names; "Ariftly".
	Brand   string
	Version string
	// Proxy carries the attempts, except those to NoProxy. With ProxyResolves it gets receivers'
	// names instead of their addresses.
	Proxy         *url.URL
	ProxyResolves bool
	NoProxy       netguard.HostList
	RootCAs       *x509.CertPool

	// Retention is how long events and the log are kept; 30 days.
	Retention time.Duration
	// MaxSubscriptions is per tenant and environment; 100.
	MaxSubscriptions int
	// MaxDataBytes bounds an event's data; 1 MiB.
	MaxDataBytes int
	// MaxDataDepth bounds its nesting in sealpost.publish, as the API does while it reads; 500.
	MaxDataDepth int
	// MaxBatchEvents bounds a batch; 1,000.
	MaxBatchEvents int
	// MaxLanes is how many subscriptions this node serves at once, and again as many slow ones;
	// 2,500, and at most 10,000.
	MaxLanes int
	// MaxSockets bounds this node's attempts in flight, beyond the first of each lane; 2,048.
	MaxSockets int

	Logger         *slog.Logger
	Registerer     prometheus.Registerer
	TracerProvider trace.TracerProvider
}

func (c Config) withDefaults() Config {
	c.Brand = cmp.Or(c.Brand, "Ariftly")
	c.Version = cmp.Or(c.Version, "dev")
	c.Retention = cmp.Or(c.Retention, 30*24*time.Hour)
	c.MaxSubscriptions = cmp.Or(c.MaxSubscriptions, 100)
	c.MaxDataBytes = cmp.Or(c.MaxDataBytes, 1<<20)
	c.MaxDataDepth = cmp.Or(c.MaxDataDepth, 500)
	c.MaxBatchEvents = cmp.Or(c.MaxBatchEvents, 1000)
	c.MaxLanes = cmp.Or(c.MaxLanes, 2500)
	c.MaxSockets = cmp.Or(c.MaxSockets, 2048)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.TracerProvider == nil {
		c.TracerProvider = noop.NewTracerProvider()
	}
	return c
}

func (c Config) newSender() *attempt.Sender {
	return attempt.NewSender(attempt.Config{
		Guard: c.Guard, Proxy: c.Proxy, ProxyResolves: c.ProxyResolves, NoProxy: c.NoProxy, RootCAs: c.RootCAs,
		Brand: c.Brand, Version: c.Version,
	})
}

// Service is one node's share of delivery.
type Service struct {
	cfg       Config
	db        *db.DB
	subs      *subscriptions.Store
	sender    *attempt.Sender
	writer    *fanout.Writer
	lanes     *lane.Runner
	river     *river.Client[pgx.Tx] // nil unless Worker
	tracer    trace.Tracer
	metrics   *metrics
	followers followers
	// ownFaultAt is when the log last told of an attempt that could not be made.
	ownFaultAt atomic.Pointer[time.Time]
	// catchingUp holds the spaces whose outbox a request is draining.
	catchingUp sync.Map

	// tasks ends when Stop begins, and background when the lanes have been released.
	tasks          context.Context
	stopTasks      context.CancelFunc
	stopBackground context.CancelFunc
	background     sync.WaitGroup
}

// New returns a Service that is ready to store and read. Start makes it send.
func New(cfg Config) (*Service, error) {
	cfg = cfg.withDefaults()
	s := &Service{cfg: cfg, db: cfg.DB, tracer: cfg.TracerProvider.Tracer("sealpost"), metrics: newMetrics()}
	s.tasks, s.stopTasks = context.WithCancel(context.Background())
	node := 1 + rand.Int64N(math.MaxInt64)
	s.subs = subscriptions.NewStore(subscriptions.Config{
		DB: cfg.DB, Keyring: cfg.Keyring, Guard: cfg.Guard, Sandbox: cfg.Sandbox, Brand: cfg.Brand,
		Limit: cfg.MaxSubscriptions, OnChange: subscriptionChanged,
	})
	s.sender = cfg.newSender()
	s.lanes = lane.NewRunner(lane.Config{
		DB: cfg.DB, Subscriptions: s.subs, Sender: s.sender, Logger: cfg.Logger, Tracer: s.tracer,
		Node: node, Workers: cfg.MaxLanes, Sockets: cfg.MaxSockets, Alert: alert, Observe: s.observe,
	})
	s.writer = fanout.NewWriter(fanout.Config{
		DB: cfg.DB, Subscriptions: s.subs, Logger: cfg.Logger, Node: node, CatchUp: s.catchUp,
		Stored: func(spaces, lanes []int64) {
			s.lanes.Wake(lanes)
			s.followers.wake(spaces)
		},
	})
	if cfg.Registerer != nil {
		if err := s.registerMetrics(cfg.Registerer); err != nil {
			return nil, err
		}
	}
	if !cfg.Worker {
		return s, nil
	}
	var err error
	s.river, err = s.newRiver()
	return s, err
}

// Subscriptions returns the store whose changes this Service follows.
func (s *Service) Subscriptions() *subscriptions.Store { return s.subs }

// Start checks the master key and, on a worker, starts sending. Ctx bounds only the start.
func (s *Service) Start(ctx context.Context) error {
	if err := subscriptions.CheckMasterKey(ctx, s.db, s.cfg.Keyring); err != nil {
		return err
	}
	if _, err := s.db.Exec(ctx, `UPDATE sealpost.publish_limits SET max_data_bytes = $1, max_data_depth = $2`,
		s.cfg.MaxDataBytes, s.cfg.MaxDataDepth); err != nil {
		return fmt.Errorf("store the limits: %w", err)
	}
	if s.river == nil {
		return nil
	}
	if s.cfg.Alone {
		if err := lane.ExpireLeases(ctx, s.db); err != nil {
			return err
		}
	}
	if err := s.river.Start(context.WithoutCancel(ctx)); err != nil {
		return fmt.Errorf("start River: %w", err)
	}
	background, stop := context.WithCancel(context.Background())
	s.stopBackground = stop
	s.background.Go(func() { s.lanes.Run(background) })
	s.background.Go(func() { s.pollOutbox(s.tasks) })
	s.startUpkeep()
	return nil
}

// How long Stop waits, once its ctx has ended, for interrupted lanes to be released.
const releaseGrace = 3 * time.Second

// Stop starts no more attempts, waits for those in flight, logs them and hands the lanes to other
// nodes. If ctx ends first it interrupts them; they spend no attempt and are sent again. Call it once.
func (s *Service) Stop(ctx context.Context) (err error) {
	defer s.sender.Close()
	s.stopTasks()
	if s.stopBackground == nil {
		return nil
	}
	s.lanes.Drain()
	if s.river.Stop(ctx) != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseGrace)
		defer cancel()
		if s.river.StopAndCancel(ctx) != nil {
			err = errors.New("stopped before every attempt was logged; those will be sent again")
		}
	}
	s.stopBackground()
	s.background.Wait()
	return err
}

// subscriptionChanged gives a new subscription its lane, and makes a lane see a change.
func subscriptionChanged(ctx context.Context, tx pgx.Tx, id int64, stopped bool) error {
	var version int64
	var narrowed bool
	if err := tx.QueryRow(ctx, `
		WITH created AS (INSERT INTO sealpost.lanes (subscription_id) VALUES ($1) ON CONFLICT DO NOTHING)
		SELECT coalesce((SELECT version FROM sealpost.lanes WHERE subscription_id = $1), -1), (narrowed_at = now()) IS TRUE
		FROM sealpost.subscriptions WHERE id = $1`, id).Scan(&version, &narrowed); err != nil {
		return err
	}
	// One batch is skipped now, because publishes are waiting. The lane skips the rest.
	var err error
	switch {
	case version < 0: // it is new, so it has nothing to send
		return nil
	case stopped:
		_, err = lane.Skip(ctx, tx, id, version)
	case narrowed:
		err = lane.SkipOutside(ctx, tx, id, version, nil)
	}
	if err != nil {
		return err
	}
	return lane.Changed(ctx, tx, id)
}
