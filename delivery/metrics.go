package delivery

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/lane"
)

// No label takes its values from users, so the number of series is fixed.
type metrics struct {
	published prometheus.Counter
	attempts  *prometheus.CounterVec
	succeeded prometheus.Counter
	postponed prometheus.Counter
	duration  prometheus.Histogram

	log *slog.Logger
	// warnedAt is when the log last told of an attempt that could not be made.
	warnedAt atomic.Pointer[time.Time]
}

func newMetrics(log *slog.Logger) *metrics {
	m := &metrics{
		log: log,
		published: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "sealpost_events_published_total", Help: "Events that this node stored.",
		}),
		attempts: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "sealpost_attempts_total", Help: "Attempts that this node made, by result: succeeded, or the error's code.",
		}, []string{"result"}),
		postponed: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "sealpost_attempts_postponed_total", Help: "Attempts that a fault on this side, such as a proxy that is down, kept from being made.",
		}),
		duration: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "sealpost_attempt_duration_seconds", Help: "How long receivers took to answer.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15, 60},
		}),
	}
	m.succeeded = m.attempts.WithLabelValues(Succeeded)
	return m
}

// observe counts an attempt, or tells the operator why it could not be made.
func (m *metrics) observe(r attempt.Result) {
	const logEvery = 10 * time.Second
	if !r.Interrupted {
		m.count(r)
	} else if r.OwnFault != "" {
		m.postponed.Inc()
		if last := m.warnedAt.Load(); (last == nil || time.Since(*last) > logEvery) && m.warnedAt.CompareAndSwap(last, new(time.Now())) {
			m.log.Warn("deliveries wait, and spend no attempt, because of a fault on this side", "cause", r.OwnFault)
		}
	}
}

func (m *metrics) count(r attempt.Result) {
	if r.ErrorCode != lane.TransformError {
		m.duration.Observe(r.Duration.Seconds())
	}
	if r.Succeeded() {
		m.succeeded.Inc()
	} else {
		m.attempts.WithLabelValues(r.ErrorCode).Inc()
	}
}

func (s *Service) registerMetrics(r prometheus.Registerer, m *metrics) error {
	gauge := func(name, help string, value func() int64) error {
		return r.Register(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help},
			func() float64 { return float64(value()) }))
	}
	return errors.Join(
		r.Register(m.published), r.Register(m.attempts), r.Register(m.duration),
		r.Register(m.postponed), r.Register(s.log.Backlog()),
		gauge("sealpost_lanes_held", "Subscriptions that this node is serving.", s.lanes.Held),
		gauge("sealpost_attempts_in_flight", "Requests that this node has under way.", s.lanes.InFlight),
	)
}
