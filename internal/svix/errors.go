package svix

import (
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

var (
	// Nothing else here has this code, so it can stand for 501.
	errNoRoute  = fault.New(fault.MethodNotAllowed, "Sealpost does not have this operation of Svix's API")
	errNotReady = fault.Busy("this node cannot reach its database")
)

type httpError struct {
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

type validationError struct {
	Detail []invalidField `json:"detail"`
}

type invalidField struct {
	Loc  []string `json:"loc"`
	Msg  string   `json:"msg"`
	Type string   `json:"type"`
}

var errorCodes = map[int]string{
	http.StatusBadRequest:            "bad_request",
	http.StatusUnauthorized:          "authentication_failed",
	http.StatusForbidden:             "insufficient_access",
	http.StatusNotFound:              "not_found",
	http.StatusConflict:              "conflict",
	http.StatusRequestEntityTooLarge: "too_large",
	http.StatusTooManyRequests:       "rate_limit",
	http.StatusInternalServerError:   "server_error",
	http.StatusNotImplemented:        "not_implemented",
	http.StatusServiceUnavailable:    "service_unavailable",
}

// fieldNames has Svix's names for the fields that the rules blame. A name that starts with "query." is a parameter.
var fieldNames = map[string]string{
	"cursor": "query.iterator", "filter": "query.event_types",
	"event": "eventType", "data": "payload", "idempotency_key": "eventId", "example": "schemas",
	"events": "eventTypes", "rate_limit_per_second": "throttleRate", "overlap_seconds": "gracePeriodSeconds", "transform": "code",
	"expires_in_seconds": "expiry", "user": "sessionId", "scopes": "capabilities",
	"signatures[0]": "headers", // only a header of the same name can be in the way of the svix signature
}

// refusal returns a fault as Svix's SDKs parse it: one shape for 422, and another for every other status.
func refusal(f *fault.Error) (int, any) {
	shown := *f
	if name, differs := fieldNames[f.Field]; differs {
		shown.Field = name
	}
	status := f.Code.Status()
	switch f.Code {
	case fault.MethodNotAllowed:
		status = http.StatusNotImplemented
	case fault.InvalidRequest:
		loc := strings.FieldsFunc(shown.Field, func(r rune) bool { return strings.ContainsRune(".[]", r) })
		if len(loc) == 0 || loc[0] != "query" && loc[0] != "path" {
			loc = append([]string{"body"}, loc...)
		}
		return http.StatusUnprocessableEntity, validationError{[]invalidField{{Loc: loc, Msg: shown.Error(), Type: "value_error"}}}
	}
	return status, httpError{Code: errorCodes[status], Detail: shown.Error()}
}

// renamed gives the field that err blames another name, if it is that one.
func renamed(err error, field, name string) error {
	f := fault.As(err)
	if f == nil || f.Field != field {
		return err
	}
	changed := *f
	changed.Field = name
	return &changed
}

func unsupported(field, why string) error {
	return fault.Invalid(field, "is not supported by Sealpost: %s", why)
}

func taken(field string) error { return fault.New(fault.Conflict, "is already in use").At(field) }
