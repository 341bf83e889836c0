// Package subscriptions says what a subscription is and which events it matches, and stores it.
//
// It is a part of the Sealpost server and cannot be constructed outside it. Programs manage
// subscriptions through package sdk.
package subscriptions

import (
	"time"

	"github.com/sealpost/sealpost/internal/patch"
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
	FormatEnvelope = "envelope"
	FormatRaw      = "raw"
)

// Mask stands for a secret value in a Subscription. Sent back in a Change, it keeps that value.
const Mask = "********"

// Subscription is a subscription as its tenant sees it, with every secret masked.
type Subscription struct {
	ID                 string            `json:"id"`
	URL                string            `json:"url" doc:"Credentials are masked."`
	Events             []string          `json:"events" nullable:"false"`
	Description        string            `json:"description"`
	Metadata           map[string]string `json:"metadata"`
	Status             string            `json:"status" enum:"active,paused,disabled"`
	Health             string            `json:"health" enum:"healthy,failing"`
	DisabledReason     *string           `json:"disabled_reason"`
	DisabledAt         *time.Time        `json:"disabled_at"`
	Headers            map[string]string `json:"headers" doc:"Values are masked."`
	Accounts           []string          `json:"accounts" doc:"Null means all accounts."`
	Filter             *string           `json:"filter"`
	Format             string            `json:"format" enum:"envelope,raw"`
	Ordered            bool              `json:"ordered"`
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
	URL                patch.Field[string]            `json:"url" doc:"Where to send. Credentials in it become Basic auth."`
	Events             patch.Field[[]string]          `json:"events" doc:"Names, invoice.* or *."`
	Description        patch.Field[string]            `json:"description"`
	Metadata           patch.Field[map[string]string] `json:"metadata"`
	Status             patch.Field[string]            `json:"status" doc:"active, paused or disabled."`
	Secret             patch.Field[string]            `json:"secret" doc:"On create only; generated if left out."`
	Headers            patch.Field[map[string]string] `json:"headers" doc:"Sent with each attempt."`
	Accounts           patch.Field[[]string]          `json:"accounts" doc:"Only events of these accounts."`
	Filter             patch.Field[string]            `json:"filter" doc:"A CEL condition over event, account and data."`
	Format             patch.Field[string]            `json:"format" doc:"envelope or raw."`
	Ordered            patch.Field[bool]              `json:"ordered" doc:"One at a time, in publish order."`
	MaxInFlight        patch.Field[int]               `json:"max_in_flight" minimum:"1" maximum:"256"`
	RateLimitPerSecond patch.Field[float64]           `json:"rate_limit_per_second" minimum:"0.01" maximum:"100000"`
	TimeoutSeconds     patch.Field[int]               `json:"timeout_seconds" minimum:"1" maximum:"60"`
	Retry              patch.Field[RetryChange]       `json:"retry"`
}

// RetryChange changes parts of a retry policy.
type RetryChange struct {
	MaxAttempts    patch.Field[int] `json:"max_attempts" minimum:"1" maximum:"50"`
	InitialSeconds patch.Field[int] `json:"initial_seconds" minimum:"1" maximum:"86400"`
	MaxSeconds     patch.Field[int] `json:"max_seconds" minimum:"1" maximum:"86400"`
}

// Defaults returns the settings of a subscription that names none.
func Defaults() Subscription {
	return Subscription{
		Metadata:       map[string]string{},
		Status:         Active,
		Health:         Healthy,
		Headers:        map[string]string{},
		Format:         FormatEnvelope,
		MaxInFlight:    32,
		TimeoutSeconds: 15,
		Retry:          Retry{MaxAttempts: 16, InitialSeconds: 5, MaxSeconds: 36000},
		OldSecrets:     []OldSecret{},
	}
}
