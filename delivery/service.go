// Package delivery accepts events, delivers them and keeps the log.
//
// Service is a front over the packages in its folder internal. An event passes through the first three:
//
//	publish   checks it, matches it with the subscriptions, and stores it with its deliveries
//	lane      sends each subscription's deliveries when package schedule says so, and logs the attempts
//	attempt   makes one HTTP request, which package outgoing has written
//	eventlog  reads events, deliveries and statistics back
//	manual    retries, replays, cancels and tests when a customer asks
//	upkeep    applies the retention, erases, vacuums and adds up counts
//
// It is a part of the Sealpost server and cannot be constructed outside it. Programs publish
// through package sdk or package outbox.
package delivery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/manual"
	"github.com/sealpost/sealpost/delivery/internal/publish"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/subscriptions"
)

// Service is one node's share of delivery.
type Service struct {
	cfg       Config
	subs      *subscriptions.Store
	publisher *publish.Publisher
	lanes     *lane.Runner
	sender    *attempt.Sender
	log       *eventlog.Log
	manual    *manual.Actions
	keeper    *upkeep.Keeper
	river     *river.Client[pgx.Tx] // nil unless Worker

	// tasks is the context of work that can be dropped, and ends when Stop begins.
	tasks      context.Context
	stopTasks  context.CancelFunc
	background sync.WaitGroup
	sending    bool // Start has made this node a worker
}

// New returns a Service that is ready to store and read. Start makes it send.
func New(cfg Config) (*Service, error) {
	cfg = cfg.withDefaults()
	files := shareFiles(cfg.OpenFiles)
	s := &Service{cfg: cfg, sender: cfg.newSender(files)}
	s.tasks, s.stopTasks = context.WithCancel(context.Background())
	tracer, counts := cfg.TracerProvider.Tracer("sealpost"), newMetrics(cfg.Logger)
	s.subs = subscriptions.NewStore(subscriptions.Config{
		DB: cfg.DB, Keyring: cfg.Keyring, Guard: cfg.Guard, Sandbox: cfg.Sandbox, Brand: cfg.Brand, Format: cfg.Format,
		Limit: cfg.MaxSubscriptions, Signatures: *cmp.Or(cfg.Signatures, new([]subscriptions.Signature)), OnChange: lane.SubscriptionChanged,
	})
	s.lanes = lane.NewRunner(lane.Config{
		DB: cfg.DB, Subscriptions: s.subs, Sender: s.sender, Logger: cfg.Logger, Tracer: tracer,
		Limits: schedule.Config{Sockets: files.attempts, ExtraSockets: cfg.MaxSockets}, Alert: publish.Alert, Observe: counts.observe,
	})
	s.publisher = publish.New(publish.Config{
		DB: cfg.DB, Subscriptions: s.subs, Catalogue: cfg.Catalogue, Logger: cfg.Logger, Tracer: tracer, Lanes: s.lanes,
		MaxDataBytes: cfg.MaxDataBytes, MaxBatchEvents: cfg.MaxBatchEvents, Published: counts.published.Inc,
		Stored: func(spaces []int64) { s.log.Stored(spaces) },
		Erase:  func(ctx context.Context, spaceID int64) error { return s.keeper.EraseSpace(ctx, spaceID) },
	})
	s.log = eventlog.New(cfg.DB, s.subs, cfg.Brand, s.publisher.CatchUp)
	s.manual = &manual.Actions{
		DB: cfg.DB, Subscriptions: s.subs, Log: s.log, Sender: s.sender, Catalogue: cfg.Catalogue,
		CatchUp: s.publisher.CatchUp, Observe: counts.observe,
	}
	s.keeper = upkeep.New(upkeep.Config{DB: cfg.DB, Logger: cfg.Logger, Retention: cfg.Retention, CatchUp: s.publisher.CatchUp})
	if cfg.Registerer != nil {
		if err := s.registerMetrics(cfg.Registerer, counts); err != nil {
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
	if err := subscriptions.CheckMasterKey(ctx, s.cfg.DB, s.cfg.Keyring); err != nil {
		return err
	}
	if _, err := s.cfg.DB.Exec(ctx, `UPDATE sealpost.publish_limits SET max_data_bytes = $1, max_data_depth = $2`,
		s.cfg.MaxDataBytes, s.cfg.MaxDataDepth); err != nil {
		return fmt.Errorf("store the limits: %w", err)
	}
	if s.river == nil {
		return nil
	}
	if s.cfg.Alone {
		if err := lane.ForgetNodes(ctx, s.cfg.DB); err != nil {
			return err
		}
	}
	if err := s.lanes.Start(ctx); err != nil {
		return err
	}
	if err := s.river.Start(context.WithoutCancel(ctx)); err != nil {
		s.lanes.Drain()
		s.lanes.Close(ctx)
		return fmt.Errorf("start River: %w", err)
	}
	s.sending = true
	s.background.Go(func() { s.publisher.PollOutbox(s.tasks) })
	s.background.Go(func() { s.keeper.Run(s.tasks) })
	return nil
}

// How long Stop waits, once its ctx has ended, for interrupted lanes to be released.
const releaseGrace = 3 * time.Second

// Stop starts no more attempts, waits for those in flight, logs them and hands the lanes to other
// nodes. If ctx ends first it interrupts them; they spend no attempt and are sent again. Call it once.
func (s *Service) Stop(ctx context.Context) (err error) {
	defer s.sender.Close()
	if !s.sending {
		s.stopTasks()
		return nil
	}
	drained := s.lanes.Drain()
	s.stopTasks()
	riverStopped := s.river.Stop(ctx) == nil
	select {
	case <-drained:
	case <-ctx.Done():
		s.lanes.Abort()
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseGrace)
	defer cancel()
	select {
	case <-drained:
	case <-ctx.Done():
		err = errors.New("stopped before every attempt was logged; those will be sent again")
	}
	if !riverStopped {
		_ = s.river.StopAndCancel(ctx) // what its jobs were doing is taken up again
	}
	s.lanes.Close(ctx)
	s.background.Wait()
	return err
}
