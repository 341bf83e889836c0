// Package fault holds the errors that Sealpost shows to its callers. Each code has one HTTP status;
// any other error is a fault of ours and is never shown.
package fault

import (
	"errors"
	"fmt"
	"time"
)

// Code is the machine-readable kind of an Error.
type Code string

// The codes of the HTTP API.
const (
	InvalidRequest        Code = "INVALID_REQUEST"
	HTTPSRequired         Code = "HTTPS_REQUIRED"
	Unauthorized          Code = "UNAUTHORIZED"
	TokenExpired          Code = "TOKEN_EXPIRED"
	InsufficientScope     Code = "INSUFFICIENT_SCOPE"
	SandboxHeaderRequired Code = "SANDBOX_HEADER_REQUIRED"
	AccountNotPermitted   Code = "ACCOUNT_NOT_PERMITTED"
	TenantSuspended       Code = "TENANT_SUSPENDED"
	PlanRequired          Code = "PLAN_REQUIRED"
	NotFound              Code = "NOT_FOUND"
	MethodNotAllowed      Code = "METHOD_NOT_ALLOWED"
	Conflict              Code = "CONFLICT"
	LimitReached          Code = "LIMIT_REACHED"
	TooLarge              Code = "TOO_LARGE"
	RateLimited           Code = "RATE_LIMITED"
	Unavailable           Code = "UNAVAILABLE"
	Internal              Code = "INTERNAL"
)

// Error is safe to show to the caller: its message says what was wrong and holds no secret.
type Error struct {
	Code Code
	// Message does not repeat Field; Error joins the two.
	Message       string
	Field         string
	RequiredScope string
	RetryAfter    time.Duration
}

func (e *Error) Error() string {
	if e.Field == "" {
		return e.Message
	}
	return e.Field + ": " + e.Message
}

// New returns an Error with a formatted message.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Invalid reports a bad value in the named field.
func Invalid(field, format string, args ...any) *Error {
	return New(InvalidRequest, format, args...).At(field)
}

// Missing reports that the caller can see no such thing.
func Missing(thing string) *Error {
	return New(NotFound, "no such %s", thing)
}

// Busy reports a passing condition: the same request can be sent again in a second.
func Busy(message string) *Error {
	return &Error{Code: Unavailable, Message: message, RetryAfter: time.Second}
}

// At returns a copy of e that lies inside the named field: "event" at "events[3]" is "events[3].event".
func (e *Error) At(field string) *Error {
	placed := *e
	placed.Field = field
	if e.Field != "" {
		placed.Field += "." + e.Field
	}
	return &placed
}

// As returns the Error in err's chain, or nil.
func As(err error) *Error {
	e, _ := errors.AsType[*Error](err)
	return e
}

// Is reports whether err is an Error with that code.
func Is(err error, code Code) bool {
	e := As(err)
	return e != nil && e.Code == code
}
