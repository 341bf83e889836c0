package fault

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
)

var statuses = map[Code]int{
	InvalidRequest:        http.StatusBadRequest,
	HTTPSRequired:         http.StatusBadRequest,
	Unauthorized:          http.StatusUnauthorized,
	TokenExpired:          http.StatusUnauthorized,
	InsufficientScope:     http.StatusForbidden,
	SandboxHeaderRequired: http.StatusForbidden,
	AccountNotPermitted:   http.StatusForbidden,
	TenantSuspended:       http.StatusForbidden,
	PlanRequired:          http.StatusForbidden,
	NotFound:              http.StatusNotFound,
	MethodNotAllowed:      http.StatusMethodNotAllowed,
	Conflict:              http.StatusConflict,
	LimitReached:          http.StatusConflict,
	TooLarge:              http.StatusRequestEntityTooLarge,
	RateLimited:           http.StatusTooManyRequests,
	Unavailable:           http.StatusServiceUnavailable,
	Internal:              http.StatusInternalServerError,
}

// Status returns the HTTP status with which the API and the console answer the code.
func (c Code) Status() int { return cmp.Or(statuses[c], http.StatusInternalServerError) }

// Codes returns every code, sorted.
func Codes() []Code { return slices.Sorted(maps.Keys(statuses)) }
