package access

import (
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Caller is who made a request, and for which tenant and environment. It is a snapshot that
// serves one request; [Service.Watch] follows it for longer.
type Caller struct {
	*identity
	// space is the zero value while the operator acts for no tenant.
	space tenancy.Space
	// tenant is nil when space is zero.
	tenant *tenantRow
	// presented is kept to authenticate again.
	presented Credentials
}

// Operator reports whether the caller may act for any tenant. A session from a link never does.
func (c *Caller) Operator() bool { return c.key.tenantID == "" && !c.FromLink() }

// FromLink reports whether the caller is a session that a portal link opened.
func (c *Caller) FromLink() bool { return c.session != nil && c.session.fromLink }

// Tenant returns the id of the tenant that the caller acts for, or "" if the operator named none.
func (c *Caller) Tenant() string { return c.space.Tenant }

// TenantName returns that tenant's name, which may be empty.
func (c *Caller) TenantName() string {
	if c.tenant == nil {
		return ""
	}
	return c.tenant.name
}

// Environment returns "live" or "test", or "" if the caller acts for no tenant.
func (c *Caller) Environment() string { return c.space.Environment }

// KeyPrefix returns the visible part of the key behind the caller.
func (c *Caller) KeyPrefix() string { return c.key.prefix }

// Can reports whether the caller holds scope.
func (c *Caller) Can(scope Scope) bool {
	return scope == AnyKey || slices.ContainsFunc(c.scopes, func(held Scope) bool { return held.includes(scope) })
}

// Require returns INSUFFICIENT_SCOPE unless the caller holds scope.
func (c *Caller) Require(scope Scope) error {
	if c.Can(scope) {
		return nil
	}
	err := fault.New(fault.InsufficientScope, "this needs the scope %s", scope)
	if scope.operatorOnly() {
		err.Message += ", which only operator keys hold"
	}
	err.RequiredScope = string(scope)
	return err
}

// Space returns the data that the caller may touch with scope. It is the only way to a Space.
func (c *Caller) Space(scope Scope) (tenancy.Space, error) {
	if err := c.Require(scope); err != nil {
		return tenancy.Space{}, err
	}
	if c.tenant == nil {
		return tenancy.Space{}, fault.Invalid(TenantHeader, "an operator key must name the tenant that it acts for")
	}
	return c.space, nil
}

// Profile describes a caller to itself.
type Profile struct {
	Tenant                 *string    `json:"tenant" doc:"Null when an operator key names no tenant."`
	Environment            *string    `json:"environment" enumName:"Environment"`
	Plan                   *string    `json:"plan" enumName:"TenantPlan"`
	Operator               bool       `json:"operator"`
	KeyID                  string     `json:"key_id" doc:"Empty for a session from a link that the operator made."`
	KeyPrefix              string     `json:"key_prefix" doc:"Empty likewise."`
	Scopes                 []string   `json:"scopes" enumName:"Scope" nullable:"false"`
	Accounts               []string   `json:"accounts" doc:"Null for all accounts."`
	RateLimitPerMinute     *int       `json:"rate_limit_per_minute" doc:"Null for no limit."`
	MutationLimitPerMinute *int       `json:"mutation_limit_per_minute" doc:"Null for no limit."`
	ExpiresAt              *time.Time `json:"expires_at"`
}

// Profile returns the caller's tenant, rights and the limits that bind it.
func (c *Caller) Profile() Profile {
	profile := Profile{
		Tenant:                 orNull(c.space.Tenant),
		Environment:            orNull(c.space.Environment),
		Operator:               c.Operator(),
		KeyID:                  keyID(c.key.id),
		KeyPrefix:              c.key.prefix,
		Scopes:                 scopeNames(c.scopes),
		Accounts:               slices.Clone(c.key.accounts),
		RateLimitPerMinute:     orNull(c.limits.requests),
		MutationLimitPerMinute: orNull(c.limits.changes),
		ExpiresAt:              c.key.expiresAt,
	}
	if c.FromLink() && c.key.tenantID == "" { // a customer holds the session, and the key is the operator's
		profile.KeyID, profile.KeyPrefix = "", ""
	}
	if c.tenant != nil {
		profile.Plan = new(c.tenant.plan)
	}
	return profile
}

// Check answers a reverse proxy that asks whether the caller holds all of scopes, which may be
// lists with commas. The test environment passes only if environment is "test", so that a test
// key cannot reach an application that never thought of it.
func (s *Service) Check(c *Caller, scopes []string, environment string) error {
	environment, err := parseEnvironment("environment", environment)
	if err != nil || len(scopes) == 0 {
		return err
	}
	required, err := s.scopes.parse("require", strings.Split(strings.Join(scopes, ","), ","))
	if err != nil {
		return err
	}
	for _, scope := range required {
		if err := c.Require(scope); err != nil {
			return err
		}
	}
	if c.space.Environment == tenancy.Test && environment != tenancy.Test {
		return fault.New(fault.InsufficientScope, "a test key passes this check only with environment=test")
	}
	return nil
}

// parseEnvironment returns "live", "test", or "" if text is blank.
func parseEnvironment(field, text string) (string, error) {
	switch word := fold(text); word {
	case "", tenancy.Live, tenancy.Test:
		return word, nil
	case "sandbox":
		return tenancy.Test, nil
	}
	return "", fault.Invalid(field, "must be live, or test (also called sandbox)")
}
