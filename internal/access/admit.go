package access

import (
	"cmp"
	"net/http"
	"strings"
)

// The headers with which the operator names a tenant and an environment.
const (
	TenantHeader      = "X-Tenant"
	EnvironmentHeader = "X-Env"
)

// Need is what a route asks of its callers.
type Need struct {
	// Scope must be set: the zero value admits nobody.
	Scope Scope
	// Change charges the request to the limit on changes as well.
	Change bool
	// Global marks a route that belongs to no tenant, where the operator's X-Tenant plays no part.
	Global bool
}

// Admit authenticates an API request, charges it to the caller's limits and checks its scope.
// The Quota holds also with an error. A Caller that comes with an error is fit only for
// [Service.Record].
func (s *Service) Admit(r *http.Request, need Need) (*Caller, Quota, error) {
	ctx := r.Context()
	c, err := s.identify(ctx, s.credentials(r))
	if err != nil {
		return nil, Quota{}, err
	}
	// A forged request must not spend its victim's allowance.
	if err := s.checkForgery(r, c, r.Header.Get(CSRFHeader)); err != nil {
		return nil, Quota{}, err
	}
	s.activity.used(c.key.id, s.now())
	if need.Global && c.Operator() {
		c.presented.Tenant = ""
	}
	refusal := s.place(ctx, c)
	if refusal == nil {
		refusal = c.Require(need.Scope)
	}
	quota, err := s.charge(ctx, c, need.Change && refusal == nil)
	if quota.flooding {
		c = nil
	}
	return c, quota, cmp.Or(err, refusal)
}

// Presents reports whether r carries a key or a session, good or bad.
func (s *Service) Presents(r *http.Request) bool {
	creds := s.credentials(r)
	return creds.Key != "" || creds.session != ""
}

func (s *Service) credentials(r *http.Request) Credentials {
	creds := Credentials{
		Key:         strings.TrimSpace(r.Header.Get("X-Api-Key")),
		Tenant:      r.Header.Get(TenantHeader),
		Environment: r.Header.Get(EnvironmentHeader),
		Address:     s.ClientAddress(r),
	}
	if creds.Key == "" {
		scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if value = strings.TrimSpace(value); strings.EqualFold(scheme, "Bearer") && strings.HasPrefix(value, "ak_") {
			creds.Key = value
		}
	}
	if creds.Key == "" {
		creds.session = s.sessionToken(r)
	}
	return creds
}
