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
	Retrying int64

	bands map[int]band
}

// band is the attempts whose floor(3 ln(1 + milliseconds)) is the same. Least and most are their
// milliseconds, and nil for counts that a node of data format 1 has added up.
type band struct {
	number      int
	count       int64
	least, most *int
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

func (f *Figures) add(metric string, b band) {
	count := b.count
	switch metric {
	case lane.Pending:
		f.Counts.Pending += count
	case lane.Succeeded:
		f.Counts.Succeeded += count
	case lane.Failed:
		f.Counts.Failed += count
	case lane.Skipped:
		f.Counts.Skipped += count
	case Retrying:
		f.Retrying += count
	case "backlog":
		f.Backlog = max(f.Backlog, count)
	case "attempt_succeeded":
		f.Attempts.Succeeded += count
		f.addToBand(b)
	case "attempt_failed":
		f.Attempts.Failed += count
		f.addToBand(b)
	}
}

func (f *Figures) addToBand(b band) {
	if f.bands == nil {
		f.bands = map[int]band{}
	}
	earlier := f.bands[b.number]
	if b.count += earlier.count; b.least == nil {
		b.least, b.most = earlier.least, earlier.most
	} else if earlier.least != nil {
		b.least, b.most = new(min(*b.least, *earlier.least)), new(max(*b.most, *earlier.most))
	}
	f.bands[b.number] = b
}

func (f *Figures) estimateLatency() {
	f.Latency = Latency{P50: f.percentile(0.50), P95: f.percentile(0.95), P99: f.percentile(0.99)}
}

// percentile interpolates within a band, between the least and the most that it holds.
func (f *Figures) percentile(share float64) *float64 {
	rank := share * float64(f.Attempts.Succeeded+f.Attempts.Failed)
	for _, number := range slices.Sorted(maps.Keys(f.bands)) {
		b := f.bands[number]
		if rank > float64(b.count) {
			rank -= float64(b.count)
			continue
		}
		from, to := float64(number)/3, float64(number+1)/3
		if b.least != nil {
			from, to = math.Log1p(float64(*b.least)), math.Log1p(float64(*b.most))
		}
		return new(math.Round(10*math.Expm1(from+(to-from)*rank/float64(b.count))) / 10)
	}
	return nil
}
