package cli

import (
	"crypto/x509"
	"errors"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/subscriptions"
)

// config checks the settings and turns them into a node's, all but its database and master key.
func (s settings) config() (server.Config, error) {
	cfg := server.Config{Version: version()}
	err := errors.Join(s.Limits.apply(&cfg), s.HTTP.apply(&cfg), s.Portal.apply(&cfg), s.Delivery.apply(&cfg), s.Watching.apply(&cfg))
	return cfg, err
}

func (s httpSettings) apply(cfg *server.Config) error {
	cfg.Listen, cfg.CORSOrigins, cfg.SvixAPI = s.Listen, list(s.CORSOrigins), s.SvixAPI
	cfg.ReadTimeout, cfg.ShutdownTimeout = time.Duration(s.ReadTimeout), time.Duration(s.ShutdownTimeout)
	cfg.Limits.Timeout = time.Duration(s.RequestTimeout)
	cfg.Access.PublicURL, cfg.Access.AllowHTTP = s.PublicURL, s.AllowHTTP
	cfg.Access.ExtraScopes, cfg.Access.ScopeAliases = list(s.ExtraScopes), list(s.ScopeAliases)

	if err := checkPublicURL(s.PublicURL); err != nil {
		return err
	}
	for _, origin := range cfg.CORSOrigins {
		if origin != "*" && !isOrigin(origin) {
			return badSetting("cors-origins", "%q is not an origin such as https://app.example.com", origin)
		}
	}
	for _, entry := range list(s.TrustedProxies) {
		network, err := netguard.ParseNetwork(entry)
		if err != nil {
			return badSetting("trusted-proxies", "%w", err)
		}
		cfg.Access.TrustedProxies = append(cfg.Access.TrustedProxies, network)
	}
	return s.loadCertificate(cfg)
}

var pathPrefix = regexp.MustCompile(`^(/[\w~-][\w.~-]*)*/*$`)

func checkPublicURL(text string) error {
	if text == "" {
		return nil
	}
	u, err := url.Parse(text)
	if err != nil || u.User != nil || strings.ContainsAny(text, "?#") || !isOrigin(u.Scheme+"://"+u.Host) {
		return badSetting("public-url", "must look like https://hooks.example.com or https://example.com/webhooks")
	}
	if !pathPrefix.MatchString(u.EscapedPath()) {
		return badSetting("public-url", "may have only letters, digits and - . _ ~ in the parts of its path, and no dot at their start")
	}
	// A request would not show whether the proxy had stripped such a prefix.
	first, _, _ := strings.Cut(strings.TrimPrefix(u.Path, "/"), "/")
	if slices.Contains([]string{"v1", "console", "healthz", "readyz", "openapi.json"}, first) {
		return badSetting("public-url", "cannot have a path that starts with /%s, which is one of Sealpost's own", first)
	}
	return nil
}

func isOrigin(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != "" &&
		u.User == nil && strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment == ""
}

func (s httpSettings) loadCertificate(cfg *server.Config) (err error) {
	switch {
	case s.TLSCert == "" && s.TLSKey == "":
		return nil
	case s.TLSKey == "":
		return badSetting("tls-key", "is required with SEALPOST_TLS_CERT")
	case s.TLSCert == "":
		return badSetting("tls-cert", "is required with SEALPOST_TLS_KEY")
	case strings.Contains(s.TLSKey+s.TLSCert, "-----BEGIN"):
		// The error for a missing file would quote the key.
		return badSetting("tls-key", "and SEALPOST_TLS_CERT take the paths of files, not their contents")
	}
	if cfg.Certificate, err = server.LoadCertificate(s.TLSCert, s.TLSKey); err != nil {
		return badSetting("tls-cert", "cannot be used with SEALPOST_TLS_KEY: %w", err)
	}
	return nil
}

var brandName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9-]{0,39}$`)

func (s deliverySettings) apply(cfg *server.Config) (err error) {
	const mostLanes = 10000 // River's limit on a queue's workers
	cfg.Guard = netguard.Config{AllowNetworks: list(s.AllowNetworks), AllowHTTP: s.AllowHTTPReceivers}
	cfg.Delivery.Brand, cfg.Delivery.Retention = s.Brand, time.Duration(s.Retention)
	cfg.Delivery.MaxLanes, cfg.Delivery.MaxSockets = s.MaxLanes, s.MaxSockets

	if _, err := netguard.New(cfg.Guard); err != nil {
		return badSetting("allow-networks", "%w", err)
	}
	if !brandName.MatchString(s.Brand) {
		return badSetting("brand", "%q cannot be part of a header name; use up to 40 letters, digits and hyphens", s.Brand)
	}
	// A chat format is for one service's URLs, and so cannot be everyone's default.
	switch cfg.Delivery.Format = strings.ToLower(strings.TrimSpace(s.Format)); cfg.Delivery.Format {
	case "", subscriptions.FormatEnvelope, subscriptions.FormatRaw, subscriptions.FormatCloudEvents:
	default:
		return badSetting("format", "%q is not envelope, raw or cloudevents", s.Format)
	}
	signatures, err := subscriptions.ParseSignatures(s.Brand, list(s.Signatures))
	if err != nil {
		return badSetting("signatures", "%w", err)
	}
	cfg.Delivery.Signatures = &signatures
	if cfg.Delivery.Proxy, err = parseProxy(s.OutboundProxy); err != nil {
		return err
	}
	cfg.Delivery.NoProxy = &netguard.HostList{}
	if *cfg.Delivery.NoProxy, err = netguard.ParseHostList(list(s.OutboundNoProxy)); err != nil {
		return badSetting("outbound-no-proxy", "%w", err)
	}
	if cfg.Delivery.ProxyResolves = s.OutboundProxyResolves; s.OutboundProxyResolves && cfg.Delivery.Proxy == nil {
		return badSetting("outbound-proxy-resolves", "needs SEALPOST_OUTBOUND_PROXY")
	}
	if cfg.Delivery.RootCAs, err = loadAuthorities(s.OutboundCA); err != nil {
		return err
	}
	return errors.Join(within("max-lanes", s.MaxLanes, mostLanes), positive("max-sockets", s.MaxSockets))
}

// parseProxy never quotes the URL, which can hold a password.
func parseProxy(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	proxy, err := url.Parse(text)
	if err != nil || proxy.Hostname() == "" || !slices.Contains([]string{"http", "https", "socks5", "socks5h"}, proxy.Scheme) {
		return nil, badSetting("outbound-proxy", "must look like http://user:password@proxy:3128, or start with https:// or socks5://")
	}
	return proxy, nil
}

func loadAuthorities(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	pem, err := server.ReadText(file)
	if err != nil {
		return nil, badSetting("outbound-ca", "%w", err)
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM(pem) {
		return nil, badSetting("outbound-ca", "%s holds no PEM certificate; convert a DER file with `openssl x509 -inform der`", file)
	}
	return pool, nil
}

func (s limitSettings) apply(cfg *server.Config) error {
	cfg.Access.MaxKeys = s.MaxKeys
	cfg.Delivery.MaxSubscriptions = s.MaxSubscriptions
	cfg.Delivery.MaxDataBytes, cfg.Delivery.MaxBatchEvents = int(s.MaxDataSize), s.MaxBatchEvents
	cfg.Limits = api.Limits{
		Batch: int(s.MaxBatchSize), Body: int(s.MaxBodySize), BodyMemory: int(s.MaxBodyMemory),
		Requests: s.MaxRequests, Streams: s.MaxStreams,
	}
	return errors.Join(
		positive("max-keys", s.MaxKeys),
		positive("max-subscriptions", s.MaxSubscriptions),
		positive("max-batch-events", s.MaxBatchEvents),
		positive("max-requests", s.MaxRequests),
		positive("max-streams", s.MaxStreams),
	)
}

func (s watchSettings) apply(cfg *server.Config) (err error) {
	cfg.MetricsListen, cfg.Profiling = s.MetricsListen, s.Profiling
	if s.Profiling && s.MetricsListen == "" {
		return badSetting("profiling", "needs SEALPOST_METRICS_LISTEN, the address that serves the profiles")
	}
	cfg.Logger, err = s.logger()
	return err
}

func positive(flag string, value int) error { return within(flag, value, math.MaxInt32) }

func within(flag string, value, most int) error {
	if value < 1 || value > most {
		return badSetting(flag, "%d is not from 1 to %d", value, most)
	}
	return nil
}
