package subscriptions

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/internal/patch"
)

// requestSettings is the JSON in a subscription's column request. A later version that adds a setting
// without which a request would be wrong must add it here: a node leaves the lane alone if it meets a key
// or a value that it does not know.
type requestSettings struct {
	Transform  *string     `json:"transform,omitempty"`
	Batch      *Batch      `json:"batch,omitempty"`
	Signatures []Signature `json:"signatures,omitempty"`
	PublicKey  *string     `json:"public_key,omitempty"`
	OAuth2     *OAuth2     `json:"oauth2,omitempty"`
	TLS        *TLS        `json:"tls,omitempty"`
}

var errUnknownSetting = fault.Busy("this webhook has a setting that only a later version of the server knows; " +
	"try again when every node has that version")

// readRequest fills in the settings that are stored in r.request, and notes whether it knows them all.
func (r *record) readRequest() {
	r.Signatures = []Signature{}
	r.unknown = !slices.Contains(formats, r.Format)
	if r.request == nil {
		return
	}
	var stored requestSettings
	decoder := json.NewDecoder(bytes.NewReader(r.request))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&stored) // it goes on after an unknown key or a value of another type
	r.Transform, r.Batch, r.PublicKey, r.OAuth2, r.TLS = stored.Transform, stored.Batch, stored.PublicKey, stored.OAuth2, stored.TLS
	r.Signatures = append(r.Signatures, stored.Signatures...)
	r.unknown = r.unknown || err != nil || r.OAuth2 != nil && !slices.Contains(oauthStyles, r.OAuth2.Style) ||
		slices.ContainsFunc(r.Signatures, func(s Signature) bool { return !slices.Contains(schemes, s.Scheme) })
}

// writeRequest is the reverse of readRequest.
func (r *record) writeRequest() {
	r.request, _ = json.Marshal(requestSettings{r.Transform, r.Batch, r.Signatures, r.PublicKey, r.OAuth2, r.TLS}) // plain values always marshal
	if string(r.request) == "{}" {
		r.request = nil
	}
}

// Batch says how many events go in one request.
type Batch struct {
	MaxEvents int `json:"max_events"`
	MaxWaitMS int `json:"max_wait_ms"`
}

// BatchChange turns batches on, or changes them.
type BatchChange struct {
	MaxEvents patch.Field[int] `json:"max_events" minimum:"2" maximum:"1000" initial:"100" doc:"The most events in one request."`
	MaxWaitMS patch.Field[int] `json:"max_wait_ms" minimum:"0" maximum:"60000" initial:"1000" doc:"How long an event may wait for others."`
}

func (r *record) applyBatch(change patch.Field[BatchChange]) error {
	if change.Null {
		r.Batch = nil
	} else if change.Present {
		usual := Batch{MaxEvents: 100, MaxWaitMS: 1000}
		old := orElse(r.Batch, usual)
		r.Batch = &Batch{change.Value.MaxEvents.Apply(old.MaxEvents, usual.MaxEvents), change.Value.MaxWaitMS.Apply(old.MaxWaitMS, usual.MaxWaitMS)}
	}
	switch b := r.Batch; {
	case b == nil:
	case b.MaxEvents < 2 || b.MaxEvents > 1000:
		return fault.Invalid("batch.max_events", "must be a whole number from 2 to 1000; for single events set batch to null")
	case b.MaxWaitMS < 0 || b.MaxWaitMS > 60_000:
		return fault.Invalid("batch.max_wait_ms", "must be a whole number from 0 to 60000")
	case r.isChat():
		return fault.Invalid("batch", "cannot be combined with the format %s, which takes one message at a time", r.Format)
	}
	return nil
}

func orElse[T any](value *T, fallback T) T {
	if value == nil {
		return fallback
	}
	return *value
}

func (s *Subscription) isChat() bool { return chat.Services[s.Format] != nil }

// perSecond returns the most requests a second that the subscription and its chat service allow, or 0 for
// no limit.
func (s *Subscription) perSecond() float64 {
	own := orElse(s.RateLimitPerSecond, 0)
	if service := chat.Services[s.Format]; service != nil && (own == 0 || own > service.PerSecond) {
		return service.PerSecond
	}
	return own
}
