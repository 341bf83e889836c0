package eventlog

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/lane"
)

// Stats describes deliveries over a span of time.
type Stats struct {
	Since         time.Time
	BucketSeconds int
	Figures
	BacklogAgeSeconds float64
	Buckets           []Bucket
}

// Bucket is a part of the span.
type Bucket struct {
	Start time.Time
	Figures
}

// Figures are the counts for a span or a bucket.
type Figures struct {
	Counts   Counts
	Attempts AttemptCounts
	Latency  Latency
	Backlog  int64

	bands map[int]int64
}

// Counts are deliveries by status.
type Counts struct {
	Pending   int64 `json:"pending"`
	Succeeded int64 `json:"succeeded"`
	Failed    int64 `json:"failed"`
	Skipped   int64 `json:"skipped"`
}

// AttemptCounts are attempts by result.
type AttemptCounts struct {
	Succeeded int64 `json:"succeeded"`
	Failed    int64 `json:"failed"`
}

// Latency holds percentiles in milliseconds.
type Latency struct {
	P50 *float64 `json:"p50"`
	P95 *float64 `json:"p95"`
	P99 *float64 `json:"p99"`
}

func (f *Figures) add(metric string, band int, count int64) {
	switch metric {
	case lane.Pending:
		f.Counts.Pending += count
	case lane.Succeeded:
		f.Counts.Succeeded += count
	case lane.Failed:
		f.Counts.Failed += count
	case lane.Skipped:
		f.Counts.Skipped += count
	case "backlog":
		f.Backlog = max(f.Backlog, count)
	case "attempt_succeeded":
		f.Attempts.Succeeded += count
		f.addToBand(band, count)
	case "attempt_failed":
		f.Attempts.Failed += count
		f.addToBand(band, count)
	}
}

func (f *Figures) addToBand(band int, count int64) {
	if f.bands == nil {
		f.bands = map[int]int64{}
	}
	f.bands[band] += count
}

func (f *Figures) estimateLatency() {
	f.Latency = Latency{P50: f.percentile(0.50), P95: f.percentile(0.95), P99: f.percentile(0.99)}
}

// percentile interpolates within a band, which is floor(3 ln(1 + milliseconds)).
func (f *Figures) percentile(share float64) *float64 {
	rank := share * float64(f.Attempts.Succeeded+f.Attempts.Failed)
	for _, band := range slices.Sorted(maps.Keys(f.bands)) {
		count := float64(f.bands[band])
		if rank <= count {
			return new(math.Round(10*math.Expm1((float64(band)+rank/count)/3)) / 10)
		}
		rank -= count
	}
	return nil
}
