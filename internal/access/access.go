// Package access decides who may do what. It owns tenants, keys, scopes, console sessions, rate
// limits and the request history. The API passes each request through [Service.Admit] and the
// console through [Service.AdmitSession]; neither holds a rule of its own.
package access

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
)

const (
	defaultMaxKeys   = 25
	defaultRetention = 30 * 24 * time.Hour
	// queryTimeout bounds the queries that admit a request, so that a database that hangs is a 503.
	queryTimeout = 5 * time.Second
	// flushInterval leaves room for a slow write within the 5 s that the history may lag.
	flushInterval = time.Second
	pruneInterval = time.Minute
)

// Deliveries is what access needs from the delivery service.
type Deliveries interface {
	// TenantChanged runs inside the transaction, after the tenant's status changed.
	TenantChanged(ctx context.Context, tx pgx.Tx, tenantID string) error
	// TenantErasing runs inside the transaction, before the tenant's row is deleted.
	TenantErasing(ctx context.Context, tx pgx.Tx, tenantID string) error
	// FinishErasures runs after that transaction's commit.
	FinishErasures(ctx context.Context) error
	// Alert publishes an event in the operator's tenant.
	Alert(ctx context.Context, event string, data any) error
}

// Config holds the operator's settings. The zero value is the default.
type Config struct {
	// PublicURL is the base of console links, as https://hooks.example.com or https://example.com/webhooks.
	PublicURL string
	// FrameAncestors are the origins that may show an embedded session in a frame.
	FrameAncestors []string
	// ExtraScopes are the scopes of the operator's own application, as "tasks:write".
	ExtraScopes []string
	// ScopeAliases are old names of scopes, each written "old=current".
	ScopeAliases []string
	// TrustedProxies are the peers whose X-Forwarded-For and X-Forwarded-Proto are believed.
	TrustedProxies []netip.Prefix
	// AllowHTTP accepts plain HTTP from anywhere.
	AllowHTTP bool
	// MaxKeys is the number of active keys that a tenant may have; 0 means 25.
	MaxKeys int
	// Retention is how long the request history is kept; 0 means 30 days.
	Retention time.Duration
	// Logger defaults to slog's.
	Logger *slog.Logger
	// Now is the clock for expiry and rate limits; nil means the database's.
	Now func() time.Time
}

// Service is safe for concurrent use. Any number of them, on any nodes, can share a database.
type Service struct {
	db         *db.DB
	deliveries Deliveries
	cfg        Config
	log        *slog.Logger
	now        func() time.Time
	public     *url.URL
	origins    *http.CrossOriginProtection
	scopes     *scopeBook
	cache      *cache
	limiter    limiter
	throttle   throttle
	bursts     chan burst
	activity   activity
}

// New checks cfg and returns a Service. It does not touch the database. Its errors name the setting.
func New(database *db.DB, deliveries Deliveries, cfg Config) (*Service, error) {
	scopes, err := newScopeBook(cfg.ExtraScopes, cfg.ScopeAliases)
	if err != nil {
		return nil, err
	}
	cfg.MaxKeys = cmp.Or(cfg.MaxKeys, defaultMaxKeys)
	cfg.Retention = cmp.Or(cfg.Retention, defaultRetention)
	cfg.PublicURL = strings.TrimRight(strings.TrimSpace(cfg.PublicURL), "/")
	s := &Service{
		db:         database,
		deliveries: deliveries,
		cfg:        cfg,
		log:        cmp.Or(cfg.Logger, slog.Default()),
		now:        cfg.Now,
		origins:    http.NewCrossOriginProtection(),
		scopes:     scopes,
		cache:      newCache(database),
		bursts:     make(chan burst, maxWaitingBursts),
	}
	if s.now == nil {
		s.now = clock.Now
	}
	s.public, err = url.Parse(cfg.PublicURL)
	if err == nil && cfg.PublicURL != "" {
		err = s.origins.AddTrustedOrigin(s.public.Scheme + "://" + s.public.Host)
	}
	if err != nil {
		return nil, fmt.Errorf("SEALPOST_PUBLIC_URL: %q does not look like https://hooks.example.com", cfg.PublicURL)
	}
	return s, nil
}

// PathPrefix returns the path of the public URL, such as "/webhooks", or "" if it has none.
func (s *Service) PathPrefix() string { return s.public.Path }

// Run writes the request history, raises alerts and prunes until ctx ends, and then writes what
// is left. End ctx after the last request has been answered and before the database is closed.
func (s *Service) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	tasks.Go(func() { s.raiseBursts(ctx) })
	tasks.Go(func() { s.repeat(ctx, keepFreshEvery, "look for changes to keys", s.cache.keepFresh) })
	tasks.Go(func() { s.repeat(ctx, pruneInterval, "prune the request history", s.Prune) })
	s.repeat(ctx, flushInterval, "write the request history", s.Flush)
	tasks.Wait()
	if err := s.Flush(ctx); err != nil {
		s.log.Warn("could not write the last of the request history", "error", err)
	}
}

func (s *Service) repeat(ctx context.Context, interval time.Duration, what string, task func(context.Context) error) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	failing := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := contain.Run(s.log, "a chore", func() error { return task(ctx) })
		if err != nil && !failing && ctx.Err() == nil {
			s.log.Warn("could not "+what+"; trying again", "error", err)
		}
		failing = err != nil
	}
}
