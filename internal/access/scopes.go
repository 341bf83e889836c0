package access

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Scope is a right that a key may hold.
type Scope string

// Sealpost's own scopes. Each ":write" includes its ":read".
const (
	WebhooksRead  Scope = "webhooks:read"
	WebhooksWrite Scope = "webhooks:write"
	EventsRead    Scope = "events:read"
	EventsWrite   Scope = "events:write"
	KeysRead      Scope = "keys:read"
	KeysWrite     Scope = "keys:write"
	LogsRead      Scope = "logs:read"
	TenantsRead   Scope = "tenants:read"
	TenantsWrite  Scope = "tenants:write"
	// WebhookSecretsRead shows signing secrets. No other scope includes it.
	WebhookSecretsRead Scope = "webhook-secrets:read"
)

// AnyKey is what a route declares when every valid key may call it. No key can be given it.
const AnyKey Scope = "(any key)"

var builtInScopes = []Scope{
	WebhooksRead, WebhooksWrite, EventsRead, EventsWrite, KeysRead, KeysWrite, LogsRead, TenantsRead, TenantsWrite, WebhookSecretsRead,
}

var scopeName = regexp.MustCompile(`^[a-z0-9][a-z0-9_.:/-]{0,99}$`)

func (s Scope) operatorOnly() bool { return s == TenantsRead || s == TenantsWrite }

func (s Scope) includes(other Scope) bool {
	if s == other {
		return true
	}
	resource, write := strings.CutSuffix(string(s), ":write")
	otherResource, read := strings.CutSuffix(string(other), ":read")
	return write && read && resource == otherResource
}

// scopeBook knows this installation's scopes and their other names.
type scopeBook struct {
	all     []Scope
	aliases map[Scope][]Scope
}

func newScopeBook(extra, aliases []string) (*scopeBook, error) {
	book := &scopeBook{all: slices.Clone(builtInScopes), aliases: map[Scope][]Scope{"webhooks:manage": {WebhooksWrite}}}
	for _, name := range extra {
		switch scope := Scope(fold(name)); {
		case scope == "" || book.knows(name):
		case !scopeName.MatchString(string(scope)):
			return nil, fmt.Errorf("SEALPOST_EXTRA_SCOPES: %q is not a scope name such as tasks:write", name)
		default:
			book.all = append(book.all, scope)
		}
	}
	for _, alias := range aliases {
		if strings.TrimSpace(alias) == "" {
			continue
		}
		left, right, ok := strings.Cut(alias, "=")
		old := Scope(fold(left))
		switch {
		case !ok || !scopeName.MatchString(string(old)):
			return nil, fmt.Errorf("SEALPOST_SCOPE_ALIASES: %q does not look like tasks:trigger=tasks:write", alias)
		case slices.Contains(book.all, old):
			return nil, fmt.Errorf("SEALPOST_SCOPE_ALIASES: %s is a scope, so it cannot be a name for another", old)
		case !book.knows(right):
			return nil, fmt.Errorf("SEALPOST_SCOPE_ALIASES: %q is not a scope; add it to SEALPOST_EXTRA_SCOPES", fold(right))
		}
		book.aliases[old] = append(book.aliases[old], book.current(right)...)
	}
	return book, nil
}

// current returns the scopes that a name stands for today. An old name may have become several.
func (b *scopeBook) current(name string) []Scope {
	scope := Scope(fold(name))
	if targets, ok := b.aliases[scope]; ok {
		return targets
	}
	return []Scope{scope}
}

func (b *scopeBook) knows(name string) bool { return slices.Contains(b.all, b.current(name)[0]) }

// parse reads the scopes of a request. The result is never nil.
func (b *scopeBook) parse(field string, names []string) ([]Scope, error) {
	for _, name := range names {
		if !b.knows(name) {
			return nil, fault.Invalid(field, "%.100q is not a scope; the scopes are %s",
				name, strings.Join(scopeNames(b.all), ", "))
		}
	}
	return b.stored(append([]string{}, names...)), nil
}

// stored reads a column of scopes, in which null stands for all of them.
func (b *scopeBook) stored(names []string) []Scope {
	if names == nil {
		return b.all
	}
	scopes := make([]Scope, 0, len(names))
	for _, name := range names {
		for _, scope := range b.current(name) {
			if !slices.Contains(scopes, scope) {
				scopes = append(scopes, scope)
			}
		}
	}
	return scopes
}

// Scopes returns every scope that an operator key can hold.
func (s *Service) Scopes() []string { return scopeNames(s.scopes.all) }

// TenantScopes returns every scope that a tenant's key can hold.
func (s *Service) TenantScopes() []string {
	return scopeNames(slices.DeleteFunc(slices.Clone(s.scopes.all), Scope.operatorOnly))
}

func scopeNames(scopes []Scope) []string {
	names := make([]string, len(scopes))
	for i, scope := range scopes {
		names[i] = string(scope)
	}
	return names
}

// fold makes a word as people type it comparable.
func fold(word string) string { return strings.ToLower(strings.TrimSpace(word)) }

// RequireExamples refuses a caller that may not have a catalogue's example signed and sent. In the live
// environment a receiver may take that for a real event, so only a caller that could sign it itself may.
func (c *Caller) RequireExamples() error {
	if c.Environment() == tenancy.Test {
		return nil
	}
	return c.Require(WebhookSecretsRead)
}
