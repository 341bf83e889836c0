package server

import (
	"log/slog"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/console"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/seal"
)

// Role says which half of the work a node does.
type Role string

const (
	// RoleAll, like the empty role, does both.
	RoleAll Role = "all"
	// RoleAPI serves the API and the console, and sends only test pings.
	RoleAPI Role = "api"
	// RoleWorker sends deliveries, and serves only the health checks.
	RoleWorker Role = "worker"
)

// Config describes a node. DatabaseURL, Keyring and Listen are required; zero elsewhere means the default.
type Config struct {
	DatabaseURL string
	Database    db.Options
	// NoMigrate makes Start check the schema instead of upgrading it.
	NoMigrate bool
	Keyring   *seal.Keyring
	Role      Role
	Version   string

	Listen string
	// Certificate, if set, makes the node serve HTTPS.
	Certificate *Certificate
	// ReadTimeout is how long a client may take to send a request; 30 s.
	ReadTimeout time.Duration
	// ShutdownTimeout is how long Stop lets requests and attempts run on; 20 s.
	ShutdownTimeout time.Duration
	CORSOrigins     []string
	// SvixAPI also serves Svix's API, under /api/v1.
	SvixAPI bool
	// MetricsListen is where /metrics is served, if anywhere. Profiling adds /debug/pprof/ there.
	MetricsListen string
	Profiling     bool

	// These hold each part's own settings. Start fills in what the parts get from each other, and
	// gives the API and the request history the limits and the retention of Delivery.
	Guard    netguard.Config
	Delivery delivery.Config
	Access   access.Config
	Limits   api.Limits
	Look     console.Look

	Logger *slog.Logger
	// Traces is nil when tracing is off.
	Traces trace.TracerProvider
}
