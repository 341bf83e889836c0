package cli

import (
	"cmp"
	"log/slog"
	"os"
	"strings"

	"github.com/sealpost/sealpost/internal/seal"
)

// settings are what `serve` and `dev` both take. docs/settings.md lists them, and a test compares the two.
type settings struct {
	HTTP     httpSettings     `embed:"" group:"HTTP"`
	Portal   portalSettings   `embed:"" group:"Portal"`
	Delivery deliverySettings `embed:"" group:"Delivery"`
	Limits   limitSettings    `embed:"" group:"Limits"`
	Watching watchSettings    `embed:"" group:"Logs and metrics"`
}

type httpSettings struct {
	Listen          string   `default:"127.0.0.1:8071" help:"The address of the API, the console and the health checks."`
	PublicURL       string   `placeholder:"URL" help:"The base of console links, which may have a path; taken from the listen address if not set."`
	TLSCert         string   `placeholder:"FILE" help:"A PEM certificate chain to serve HTTPS with. A renewed file is picked up."`
	TLSKey          string   `placeholder:"FILE" help:"The certificate's PEM key."`
	TrustedProxies  []string `placeholder:"CIDR" help:"Proxies whose X-Forwarded-For and X-Forwarded-Proto are believed."`
	AllowHTTP       bool     `help:"Accept API calls over plain HTTP from anywhere."`
	CORSOrigins     []string `placeholder:"ORIGIN" help:"Origins that may call the API from a browser."`
	SvixAPI         bool     `help:"Also serve Svix's API, under /api/v1."`
	ExtraScopes     []string `placeholder:"SCOPE" help:"Your own application's scopes, such as tasks:read."`
	ScopeAliases    []string `placeholder:"OLD=NEW" help:"Old names of scopes, such as tasks:trigger=tasks:write."`
	ReadTimeout     duration `default:"30s" help:"How long a client may take to send a request."`
	RequestTimeout  duration `default:"10s" help:"How long a call may take once it has been read."`
	ShutdownTimeout duration `default:"20s" help:"How long requests and attempts may run on after SIGTERM."`
}

type deliverySettings struct {
	AllowNetworks         []string `placeholder:"CIDR" help:"Networks that receivers may be in although they are not public; tenant=CIDR opens one to that tenant alone."`
	AllowHTTPReceivers    bool     `help:"Allow http:// receivers at public addresses too."`
	OutboundProxy         string   `placeholder:"URL" help:"An http, https or socks5 proxy for deliveries."`
	OutboundProxyFile     string   `placeholder:"FILE" help:"A file to read the proxy's URL from."`
	OutboundProxyResolves bool     `help:"Give the proxy receivers' names instead of their addresses. The proxy must then refuse private ones."`
	OutboundNoProxy       []string `placeholder:"HOST" help:"Hosts, domains and CIDRs that are reached without the proxy."`
	OutboundCA            string   `placeholder:"FILE" help:"PEM authorities to trust for receivers, beside the system's."`
	Brand                 string   `default:"Ariftly" help:"The middle of the X-Ariftly-Signature family of header names."`
	Format                string   `default:"envelope" help:"The body for new subscriptions that name none: envelope, raw or cloudevents."`
	Signatures            []string `placeholder:"SCHEME" help:"More signatures for new subscriptions that name none, such as stripe or github=X-Signature."`
	Retention             duration `default:"30d" help:"How long events, deliveries and the request history are kept."`
	MaxLanes              int      `default:"2500" help:"Subscriptions that a node takes from the queue of jobs at a time. It does not bound how many it serves."`
	MaxSockets            int      `default:"2048" help:"Attempts in flight on a node, beyond the first of each subscription."`
}

type limitSettings struct {
	MaxKeys          int  `default:"25" help:"Active keys per tenant."`
	MaxSubscriptions int  `default:"100" help:"Subscriptions per tenant and environment."`
	MaxDataSize      size `default:"1MiB" help:"The size of an event's data."`
	MaxBatchEvents   int  `default:"1000" help:"Events in a batch."`
	MaxBatchSize     size `default:"8MiB" help:"The size of a batch."`
	MaxBodySize      size `default:"256KiB" help:"The size of any other request body."`
	MaxRequests      int  `default:"2048" help:"Requests under way on a node; more get 503."`
	MaxStreams       int  `default:"1024" help:"Event streams open on a node; more get 503."`
	MaxBodyMemory    size `default:"32MiB" help:"Large request bodies in a node's memory at once."`
}

type watchSettings struct {
	LogLevel      string `default:"${log_level}" help:"debug, info, warn or error. At debug, each request is a line."`
	LogFormat     string `default:"${log_format}" help:"json or text."`
	MetricsListen string `placeholder:"ADDRESS" help:"An address of its own for Prometheus to read /metrics from."`
	Profiling     bool   `help:"Also serve Go's profiles there, under /debug/pprof/."`
}

func (s watchSettings) logger() (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(strings.Replace(strings.ToLower(s.LogLevel), "warning", "warn", 1))) != nil {
		return nil, badSetting("log-level", "%q is not debug, info, warn or error", s.LogLevel)
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(s.LogFormat) {
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
	}
	return nil, badSetting("log-format", "%q is not json or text", s.LogFormat)
}

type databaseSetting struct {
	DatabaseURL     string `placeholder:"URL" help:"PostgreSQL 15 or newer. Required; DATABASE_URL is read if this is not set."`
	DatabaseURLFile string `placeholder:"FILE" help:"A file to read the database's URL from."`
	DatabaseWait    wait   `default:"30s" help:"How long to wait at the start for the database; 0 for not at all."`
}

func (s databaseSetting) url() (string, error) {
	url := strings.TrimSpace(cmp.Or(s.DatabaseURL, os.Getenv("DATABASE_URL")))
	if url == "" {
		return "", badSetting("database-url", "is required, as in postgres://user:password@host:5432/name; "+
			"to try Sealpost without a database, run `sealpost dev`")
	}
	return url, nil
}

type masterKeySetting struct {
	MasterKey     string `placeholder:"KEY" help:"Encrypts stored secrets: base64 of 32 bytes, older keys after commas. Required."`
	MasterKeyFile string `placeholder:"FILE" help:"A file to read the master key from."`
}

func (s masterKeySetting) keyring() (*seal.Keyring, error) {
	if s.MasterKey == "" {
		return nil, badSetting("master-key", "is required; make one with `sealpost master-key new` and keep a copy of it")
	}
	keyring, err := seal.Parse(s.MasterKey)
	if err != nil {
		return nil, badSetting("master-key", "%w", err)
	}
	return keyring, nil
}
