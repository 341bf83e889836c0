// Package svix serves Svix's API, so that its SDKs work against Sealpost. It only translates: the rules are
// those of the packages that it calls, and package api admits, limits and records its requests.
//
// An application is a tenant's live environment, an endpoint a subscription, a message an event, and an event
// type an entry of the catalogue. What those lack, such as a uid, is in this package's own tables.
package svix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/seal"
)

// Config is what the API calls.
type Config struct {
	DB        *db.DB
	Keyring   *seal.Keyring
	Access    *access.Service
	Delivery  *delivery.Service
	Catalogue *catalogue.Catalogue
	// Retention is how long events are kept; 0 means 30 days.
	Retention time.Duration
	// Logger defaults to slog's.
	Logger *slog.Logger
}

// Service is Svix's API on one node.
type Service struct{ cfg Config }

// New returns a Service. It does not touch the database.
func New(cfg Config) *Service {
	cfg.Retention, cfg.Logger = cmp.Or(cfg.Retention, 30*24*time.Hour), cmp.Or(cfg.Logger, slog.Default())
	return &Service{cfg}
}

// Extension returns the routes, for package api to serve.
func (s *Service) Extension() *api.Extension {
	e := &api.Extension{Prefix: "/api/v1", NoRoute: errNoRoute, Refusal: refusal}
	for _, rt := range routes {
		declared := api.Route{
			Pattern: rt.pattern, Scope: rt.scope, Open: rt.scope == "",
			Publishes: rt.traits&publishes != 0, Sends: rt.traits&sends != 0, Erases: rt.traits&erases != 0,
		}
		declared.Run = func(request *api.Call) (int, any, error) {
			c := &call{Call: request, Config: &s.cfg, route: rt, status: rt.status}
			reply, err := c.serve()
			return c.status, reply, err
		}
		e.Routes = append(e.Routes, declared)
	}
	return e
}

// Run deletes, until ctx ends, what this package no longer needs to remember. Any number of nodes may run it.
func (s *Service) Run(ctx context.Context) {
	ticker := time.NewTicker(time.Minute)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := s.Prune(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			s.cfg.Logger.Warn("could not delete what Svix's API no longer needs; trying again", "error", err)
		}
		failing = err != nil
	}
}

const pruneBatch = 2000

// Prune deletes the idempotency keys that have expired, and the notes on messages that are past the retention.
// It also deletes the switched-off scripts of subscriptions that were deleted, through whichever API, because a
// script may hold a secret.
func (s *Service) Prune(ctx context.Context) error {
	_, err := s.cfg.DB.Exec(ctx, `
		DELETE FROM sealpost.svix_endpoints WHERE subscription_id = ANY (ARRAY (
			SELECT subscription_id FROM sealpost.svix_endpoints
			WHERE disabled_script IS NOT NULL AND (SELECT deleted_at IS NOT NULL FROM sealpost.subscriptions WHERE id = subscription_id)
			LIMIT $1 FOR UPDATE SKIP LOCKED))`, pruneBatch)
	return errors.Join(err,
		s.deleteOlder(ctx, "svix_requests", "id", keyLife),
		s.deleteOlder(ctx, "svix_messages", "event_id", s.cfg.Retention))
}

// deleteOlder goes by the time in an id column, in small batches.
func (s *Service) deleteOlder(ctx context.Context, table, column string, age time.Duration) error {
	statement := fmt.Sprintf(`
		DELETE FROM sealpost.%[1]s WHERE %[2]s = ANY (ARRAY (
			SELECT %[2]s FROM sealpost.%[1]s WHERE %[2]s < $1 ORDER BY %[2]s LIMIT %[3]d FOR UPDATE SKIP LOCKED))`, table, column, pruneBatch)
	for {
		tag, err := s.cfg.DB.Exec(ctx, statement, ids.Floor(clock.Now().Add(-age)))
		if err != nil || tag.RowsAffected() < pruneBatch {
			return err
		}
	}
}
