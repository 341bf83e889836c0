package delivery

import (
	"time"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/manual"
	"github.com/sealpost/sealpost/internal/page"
)

// The types of this package are its own, and not aliases of the internal ones, so that apidiff can
// compare them with the last release's. Those that hold other types are converted here.

// A delivery's status.
const (
	Pending   = lane.Pending
	Succeeded = lane.Succeeded
	Failed    = lane.Failed
	Skipped   = lane.Skipped
)

const (
	// Retrying is a status that only a Filter has: pending, after a failure or behind a failing subscription.
	Retrying = eventlog.Retrying
	// Missing is a status that only a Replay has: a kept event that matches and has no delivery.
	Missing = manual.Missing
)

// Row is a delivery with the labels of its event.
type Row struct {
	Delivery
	Account *string  `json:"account"`
	Tags    []string `json:"tags"`
	// Start is the start of the event's data, which may end within a character.
	Start []byte `json:"-"`
}

func toRows(list []eventlog.Delivery, summaries map[string]eventlog.Summary) []Row {
	return convert(list, func(d eventlog.Delivery) Row {
		s := summaries[d.EventID]
		return Row{Delivery(d), s.Account, s.Tags, s.Start}
	})
}

type (
	// Event is a stored event.
	Event eventlog.Event
	// EventFilter narrows a list of events. Zero fields do not.
	EventFilter eventlog.EventFilter
	// Delivery is one event's way to one subscription.
	Delivery eventlog.Delivery
	// Filter narrows the log. Zero fields do not.
	Filter eventlog.Filter
	// AttemptError is why an attempt failed.
	AttemptError eventlog.AttemptError
	// Counts are deliveries by status.
	Counts eventlog.Counts
	// AttemptCounts are attempts by result.
	AttemptCounts eventlog.AttemptCounts
	// Latency holds percentiles in milliseconds.
	Latency eventlog.Latency
)

// AppendJSON appends the event as JSON, with its data byte for byte.
func (e Event) AppendJSON(dst []byte) []byte { return eventlog.Event(e).AppendJSON(dst) }

// Detail is a delivery with what was sent and what came back.
type Detail struct {
	Delivery
	Payload  string    `json:"payload" doc:"The body sent last; of a batch, this delivery's element."`
	Attempts []Attempt `json:"attempts" nullable:"false" doc:"Oldest first."`
}

// Attempt is one request to a receiver. Bytes of the response that are not UTF-8 read as U+FFFD.
type Attempt struct {
	Number            int               `json:"number"`
	StartedAt         time.Time         `json:"started_at"`
	DurationMS        int               `json:"duration_ms"`
	ResponseStatus    *int              `json:"response_status"`
	ResponseHeaders   map[string]string `json:"response_headers"`
	ResponseBody      string            `json:"response_body" doc:"Its first 4 KiB."`
	ResponseTruncated bool              `json:"response_truncated"`
	Error             *AttemptError     `json:"error"`
	RequestHeaders    map[string]string `json:"request_headers" doc:"Signatures, credentials and the values of the subscription's own headers are masked. Empty if no request was made, or an earlier release made it."`
}

// Stats describes deliveries over a span of time.
type Stats struct {
	Since         time.Time `json:"since" doc:"Rounded down to the start of a bucket."`
	BucketSeconds int       `json:"bucket_seconds"`
	Figures
	BacklogAgeSeconds float64  `json:"backlog_age_seconds" doc:"The age of the oldest pending delivery; 0 if there is none."`
	Buckets           []Bucket `json:"buckets" nullable:"false" doc:"Oldest first, without gaps."`
}

// Bucket is a part of the span.
type Bucket struct {
	Start time.Time `json:"start"`
	Figures
}

// Figures are the counts for a span or a bucket.
type Figures struct {
	Counts   Counts        `json:"counts" doc:"Deliveries by their present status, at the time of their event."`
	Attempts AttemptCounts `json:"attempts" doc:"Requests, at the time they started."`
	Latency  Latency       `json:"latency_ms" doc:"Of those requests, estimated from a histogram; null without any."`
	Backlog  int64         `json:"backlog" doc:"Pending deliveries now; in a bucket, the most seen by a sample each minute."`
	Retrying int64         `json:"retrying" doc:"Pending deliveries now that have failed before, or wait behind a failing subscription; in a bucket, those of its events."`
}

func toDetail(d eventlog.Detail, err error) (Detail, error) {
	return Detail{Delivery(d.Delivery), d.Payload, convert(d.Attempts, func(a eventlog.Attempt) Attempt {
		return Attempt{
			a.Number, a.StartedAt, a.DurationMS, a.ResponseStatus, a.ResponseHeaders, a.ResponseBody, a.ResponseTruncated,
			(*AttemptError)(a.Error), a.RequestHeaders,
		}
	})}, err
}

func toStats(s eventlog.Stats) Stats {
	buckets := convert(s.Buckets, func(b eventlog.Bucket) Bucket { return Bucket{b.Start, toFigures(b.Figures)} })
	return Stats{s.Since, s.BucketSeconds, toFigures(s.Figures), s.BacklogAgeSeconds, buckets}
}

func toFigures(f eventlog.Figures) Figures {
	return Figures{Counts(f.Counts), AttemptCounts(f.Attempts), Latency(f.Latency), f.Backlog, f.Retrying}
}

func toEvents(p page.Page[eventlog.Event], err error) (page.Page[Event], error) {
	return page.Page[Event]{Data: convert(p.Data, func(e eventlog.Event) Event { return Event(e) }), NextCursor: p.NextCursor}, err
}

func toDeliveries(p page.Page[eventlog.Delivery], err error) (page.Page[Delivery], error) {
	return page.Page[Delivery]{Data: convert(p.Data, func(d eventlog.Delivery) Delivery { return Delivery(d) }), NextCursor: p.NextCursor}, err
}

// convert keeps nil apart from empty, because JSON does.
func convert[From, To any](list []From, one func(From) To) []To {
	if list == nil {
		return nil
	}
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = one(item)
	}
	return converted
}
