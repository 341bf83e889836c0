// Package subscriptions says what a subscription is and which events it matches, and stores it.
//
// It is a part of the Sealpost server and cannot be constructed outside it. Programs manage
// subscriptions through package sdk.
package subscriptions

import (
	"time"

	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/setting"
)

// A subscription's status.
const (
	Active   = "active"
	Paused   = "paused"
	Disabled = "disabled"
)

// A subscription's health.
const (
	Healthy = "healthy"
	Failing = "failing"
)

// The formats of a request's body.
const (
	FormatEnvelope    = "envelope"
	FormatRaw         = "raw"
	FormatCloudEvents = "cloudevents"
	FormatSlack       = "slack"
	FormatDiscord     = "discord"
	FormatTeams       = "teams"
)

var formats = []string{FormatEnvelope, FormatRaw, FormatCloudEvents, FormatSlack, FormatDiscord, FormatTeams}

// Mask stands for a secret value in a Subscription. Sent back in a Change, it keeps that value.
const Mask = "********"

// Subscription is a subscription as its tenant sees it, with every secret masked.
type Subscription struct {
	ID                 string            `json:"id"`
	URL                string            `json:"url" doc:"Credentials are masked, and so is the path of a chat service's URL."`
	Events             []string          `json:"events" nullable:"false"`
	Description        string            `json:"description"`
	Metadata           map[string]string `json:"metadata"`
	Status             string            `json:"status" enum:"active,paused,disabled"`
	Health             string            `json:"health" enum:"healthy,failing"`
	DisabledReason     *string           `json:"disabled_reason"`
	DisabledAt         *time.Time        `json:"disabled_at"`
	Waiting            *Waiting          `json:"waiting" doc:"Why its pending deliveries wait; null if it has none, or if nothing but their own retries holds them back."`
	Headers            map[string]string `json:"headers" doc:"Values are masked."`
	Accounts           []string          `json:"accounts" doc:"Null means all accounts."`
	Tags               []string          `json:"tags" doc:"Null means events with any tags or none."`
	Filter             *string           `json:"filter"`
	Format             string            `json:"format" enum:"envelope,raw,cloudevents,slack,discord,teams"`
	Transform          *string           `json:"transform"`
	Batch              *Batch            `json:"batch"`
	Signatures         []Signature       `json:"signatures" nullable:"false" doc:"Beside the two that every request has."`
	PublicKey          *string           `json:"public_key" doc:"What the ed25519 signature is verified with; null without that signature."`
	OAuth2             *OAuth2           `json:"oauth2"`
	TLS                *TLS              `json:"tls"`
	Ordered            bool              `json:"ordered"`
	OrderedByKey       bool              `json:"ordered_by_key"`
	MaxInFlight        int               `json:"max_in_flight"`
	RateLimitPerSecond *float64          `json:"rate_limit_per_second"`
	TimeoutSeconds     int               `json:"timeout_seconds"`
	Retry              Retry             `json:"retry"`
	Secret             string            `json:"secret,omitempty" doc:"Only in the reply that creates the subscription."`
	OldSecrets         []OldSecret       `json:"old_secrets" nullable:"false" doc:"Retired secrets that still sign."`
	CreatedAt          time.Time         `json:"created_at"`
	UpdatedAt          time.Time         `json:"updated_at"`
}

// Retry is a subscription's retry policy.
type Retry struct {
	MaxAttempts    int `json:"max_attempts"`
	InitialSeconds int `json:"initial_seconds"`
	MaxSeconds     int `json:"max_seconds"`
}

// OldSecret says when a retired secret stops signing.
type OldSecret struct {
	ExpiresAt time.Time `json:"expires_at"`
}

// Change creates or changes a subscription. A field left out keeps its value, and null resets it.
type Change struct {
	URL         patch.Field[string]            `json:"url" doc:"Where to send. Credentials in it become Basic auth."`
	Events      patch.Field[[]string]          `json:"events" doc:"Names, invoice.* or *."`
	Description patch.Field[string]            `json:"description"`
	Metadata    patch.Field[map[string]string] `json:"metadata"`
	Status      patch.Field[string]            `json:"status" doc:"active, paused or disabled."`
	Secret      patch.Field[string]            `json:"secret" doc:"On create only; generated if left out."`
	Headers     patch.Field[map[string]string] `json:"headers" doc:"Sent with each attempt."`
	Accounts    patch.Field[[]string]          `json:"accounts" doc:"Only events of these accounts."`
	Tags        patch.Field[[]string]          `json:"tags" doc:"Only events that have one of these tags."`
	Filter      patch.Field[string]            `json:"filter" doc:"A CEL condition over event, account and data."`

	Transform  patch.Field[string]       `json:"transform" doc:"JavaScript that defines handler(webhook), up to 50 KiB. Changing it later needs webhook-secrets:read."`
	Batch      patch.Field[BatchChange]  `json:"batch" doc:"Sends several events in one request, as a JSON array."`
	Signatures patch.Field[[]Signature]  `json:"signatures" doc:"More signatures, beside the two that every request has. The server may have a default."`
	OAuth2     patch.Field[OAuth2Change] `json:"oauth2" doc:"Gets a bearer token by the client-credentials grant."`
	TLS        patch.Field[TLSChange]    `json:"tls" doc:"A client certificate, and authorities for the receiver's."`
	// MaySign says that the caller can read the subscription's secret, and so could sign anything itself.
	// Only such a caller may change the transform of a subscription that exists.
	MaySign bool `json:"-"`

	// The tags of these fields declare them once for every layer; see package internal/setting.
	Format             patch.Field[string]      `json:"format" label:"Body" choices:"envelope,raw,cloudevents,slack,discord,teams" initial:"envelope" doc:"The body: raw sends the event's data alone, and a chat service's name a message for it. The server may have another default."`
	Ordered            patch.Field[bool]        `json:"ordered" label:"Deliver in order" doc:"One at a time, in publish order. A failing delivery holds back those after it."`
	OrderedByKey       patch.Field[bool]        `json:"ordered_by_key" label:"Deliver in order for each key" doc:"Events with the same ordering key, or without one the same account, go one at a time. A failing delivery holds back only its key."`
	MaxInFlight        patch.Field[int]         `json:"max_in_flight" label:"Requests at once" minimum:"1" maximum:"256" initial:"32" doc:"The most requests at once."`
	RateLimitPerSecond patch.Field[float64]     `json:"rate_limit_per_second" label:"Requests a second" minimum:"0.01" maximum:"100000" doc:"The most requests a second, evenly paced."`
	TimeoutSeconds     patch.Field[int]         `json:"timeout_seconds" label:"Timeout" minimum:"1" maximum:"60" unit:"seconds" initial:"15" doc:"How long the receiver may take."`
	Retry              patch.Field[RetryChange] `json:"retry"`
}

// RetryChange changes parts of a retry policy.
type RetryChange struct {
	MaxAttempts    patch.Field[int] `json:"max_attempts" label:"Attempts" minimum:"1" maximum:"50" initial:"16" doc:"The attempts before a delivery fails."`
	InitialSeconds patch.Field[int] `json:"initial_seconds" label:"First wait" minimum:"1" maximum:"86400" unit:"seconds" initial:"5" doc:"The wait before the first retry, which then triples."`
	MaxSeconds     patch.Field[int] `json:"max_seconds" label:"Longest wait" minimum:"1" maximum:"86400" unit:"seconds" initial:"36000" doc:"The longest wait between retries."`
}

// simpleSettings are the fields of Change that have a label.
var simpleSettings = setting.Of[Change]()

// Defaults returns the settings of a subscription that names none.
func Defaults() Subscription {
	sub := Subscription{
		Metadata: map[string]string{}, Status: Active, Health: Healthy, Headers: map[string]string{}, OldSecrets: []OldSecret{},
		Signatures: []Signature{},
	}
	for _, s := range simpleSettings {
		s.Reset(&sub)
	}
	return sub
}
