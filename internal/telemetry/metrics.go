// Package telemetry sets up what operators watch a node with: metrics, profiles and traces.
package telemetry

import (
	"net/http"
	"net/http/pprof"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Metrics is one node's registry. No label takes its values from users.
type Metrics struct {
	*prometheus.Registry
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

// NewMetrics returns a registry with the metrics of the process, the pool and the API.
func NewMetrics(version, role string, pool *pgxpool.Pool) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(registry)
	auto.NewGauge(prometheus.GaugeOpts{
		Name: "sealpost_build_info", Help: "Always 1; its labels describe the node.",
		ConstLabels: prometheus.Labels{"version": version, "role": role},
	}).Set(1)
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "sealpost_database_connections_in_use", Help: "Connections taken from the pool."},
		func() float64 { return float64(pool.Stat().AcquiredConns()) })
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "sealpost_database_connections_max", Help: "The size of the pool."},
		func() float64 { return float64(pool.Stat().MaxConns()) })
	auto.NewCounterFunc(prometheus.CounterOpts{Name: "sealpost_database_wait_seconds_total", Help: "Time spent waiting for a connection."},
		func() float64 { return pool.Stat().EmptyAcquireWaitTime().Seconds() })
	return &Metrics{
		Registry: registry,
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "sealpost_http_requests_total", Help: "Calls of the API, by the route's pattern.",
		}, []string{"method", "route", "status"}),
		durations: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "sealpost_http_request_duration_seconds", Help: "How long calls of the API took.",
			Buckets: []float64{.001, .0025, .005, .01, .025, .05, .1, .25, 1, 5},
		}, []string{"method", "route"}),
	}
}

// Count adds a counter that is kept elsewhere.
func (m *Metrics) Count(name, help string, value func() int64) {
	promauto.With(m.Registry).NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
}

// ObserveRequest counts a call of the API. The method and the route are those it was registered with.
func (m *Metrics) ObserveRequest(method, route string, status int, took time.Duration) {
	m.requests.WithLabelValues(method, route, strconv.Itoa(status)).Inc()
	m.durations.WithLabelValues(method, route).Observe(took.Seconds())
}

// Handler serves /metrics and, if asked to, Go's profiles under /debug/pprof/.
func (m *Metrics) Handler(profiling bool) http.Handler {
	// Each scrape queries the database, so a crowd of them must not take the pool.
	const concurrentScrapes = 4
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.Registry, promhttp.HandlerOpts{MaxRequestsInFlight: concurrentScrapes}))
	if profiling {
		// There is no cmdline handler, as the command line can hold the master key.
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return mux
}
