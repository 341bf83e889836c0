package delivery

import (
	"cmp"
	"crypto/x509"
	"log/slog"
	"net/url"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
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
	Brand string
	// Product and Version make the User-Agent; "Sealpost" and "dev".
	Product, Version string
	// Format and Signatures are those of a new subscription that names none; the envelope, and no more.
	Format     string
	Signatures *[]subscriptions.Signature
	// Proxy carries the attempts, except those to NoProxy. With ProxyResolves it gets receivers'
	// names instead of their addresses.
	Proxy         *url.URL
	ProxyResolves bool
	NoProxy       *netguard.HostList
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
	// MaxLanes is how many lanes this node takes from the queue of jobs at a time, and again as many slow
	// ones; 2,500, and at most 10,000. It does not bound the lanes that the node holds.
	MaxLanes int
	// MaxSockets bounds this node's attempts in flight, beyond the first of each lane; 2,048.
	MaxSockets int
	// OpenFiles is how many files and sockets the process may have open; its limit in the operating system.
	OpenFiles int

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
	c.OpenFiles = cmp.Or(c.OpenFiles, openFileLimit())
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.TracerProvider == nil {
		c.TracerProvider = noop.NewTracerProvider()
	}
	return c
}

func (c Config) newSender(files fileShares) *attempt.Sender {
	return attempt.NewSender(attempt.Config{
		Guard: c.Guard, Proxy: c.Proxy, ProxyResolves: c.ProxyResolves, RootCAs: c.RootCAs,
		NoProxy: *cmp.Or(c.NoProxy, &netguard.HostList{}),
		Brand:   c.Brand, Product: c.Product, Version: c.Version, MaxIdle: files.idle, SpareSockets: files.spare,
	})
}
