package sdk

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Code is the kind of an [Error]. It is an error itself, so that errors.Is(err, sdk.ErrNotFound) works.
type Code string

// The API's codes. A newer server may have more.
const (
	ErrInvalidRequest        Code = "INVALID_REQUEST"
	ErrHTTPSRequired         Code = "HTTPS_REQUIRED"
	ErrUnauthorized          Code = "UNAUTHORIZED"
	ErrTokenExpired          Code = "TOKEN_EXPIRED"
	ErrInsufficientScope     Code = "INSUFFICIENT_SCOPE"
	ErrSandboxHeaderRequired Code = "SANDBOX_HEADER_REQUIRED"
	ErrAccountNotPermitted   Code = "ACCOUNT_NOT_PERMITTED"
	ErrTenantSuspended       Code = "TENANT_SUSPENDED"
	ErrPlanRequired          Code = "PLAN_REQUIRED"
	ErrNotFound              Code = "NOT_FOUND"
	ErrMethodNotAllowed      Code = "METHOD_NOT_ALLOWED"
	ErrConflict              Code = "CONFLICT"
	ErrLimitReached          Code = "LIMIT_REACHED"
	ErrTooLarge              Code = "TOO_LARGE"
	ErrRateLimited           Code = "RATE_LIMITED"
	ErrInternal              Code = "INTERNAL"
	ErrUnavailable           Code = "UNAVAILABLE"
)

func (c Code) Error() string { return string(c) }

// Error is a refusal. A request that got no answer fails with another type, usually *url.Error.
type Error struct {
	// Status is the HTTP status, or 0 if the client refused to send the request.
	Status int
	// Code is empty if the answer came from something other than Sealpost, such as a proxy.
	Code    Code
	Message string
	// Field names what was wrong, as in events[3].event, where that is known.
	Field         string
	RequiredScope string
	// RequestID finds the request in the request history and the server's log.
	RequestID  string
	RetryAfter time.Duration
}

func (e *Error) Error() string {
	switch {
	case e.Status == 0:
		return e.Message
	case e.Code == "":
		return fmt.Sprintf("%s (HTTP %d)", e.Message, e.Status)
	}
	return fmt.Sprintf("%s (%d %s, %s)", e.Message, e.Status, string(e.Code), e.RequestID)
}

// Is reports whether target is the error's Code.
func (e *Error) Is(target error) bool { return target == error(e.Code) }

func invalid(field, problem string) *Error {
	return &Error{Code: ErrInvalidRequest, Field: field, Message: field + ": " + problem}
}

// refusal reads an answer other than 2xx. A body that is not Sealpost's is never quoted: a proxy's
// error page can echo the request's headers.
func (c *Client) refusal(resp *http.Response) *Error {
	const longestError = 64 << 10
	var body struct {
		Error struct {
			Code, Message, Field string
			RequiredScope        string `json:"required_scope"`
			RequestID            string `json:"request_id"`
		}
	}
	text, _ := io.ReadAll(io.LimitReader(resp.Body, longestError)) // the status says enough without it
	e := &Error{Status: resp.StatusCode, RetryAfter: retryAfter(resp.Header.Get("Retry-After"), time.Now())}
	switch told := &body.Error; {
	case json.Unmarshal(text, &body) == nil && told.Code != "" && told.RequestID != "":
		e.Code, e.Message, e.Field = Code(c.redact(told.Code)), c.redact(told.Message), c.redact(told.Field)
		e.RequiredScope, e.RequestID = c.redact(told.RequiredScope), c.redact(told.RequestID)
	case resp.StatusCode/100 == 3:
		e.Message = "the server redirects, and the API key is not sent on; use the final URL"
		if to, err := resp.Location(); err == nil {
			e.Message += ", at " + c.redact(to.Scheme+"://"+to.Host)
		}
	default:
		e.Message = "the answer is not Sealpost's; check the URL and any proxy on the way"
	}
	return e
}

// retryAfter reads seconds or a date, and gives 0 for anything else.
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, _ := strconv.ParseUint(header, 10, 64); seconds > 0 { // too many digits give the maximum
		return time.Duration(min(seconds, math.MaxInt32)) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return max(at.Sub(now), 0)
	}
	return 0
}

var anyKey = regexp.MustCompile(`ak_(live|test|root)_[0-9a-f]{32,}`)

func (c *Client) redact(text string) string {
	const mask = "********"
	return anyKey.ReplaceAllString(strings.ReplaceAll(text, c.key(), mask), mask)
}

// redacted hides the key in an error from the transport, which quotes a reply that it cannot parse.
func (c *Client) redacted(err error) error {
	if text := c.redact(err.Error()); text != err.Error() {
		return fmt.Errorf("%s", text)
	}
	return err
}
