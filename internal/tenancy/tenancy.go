// Package tenancy names whose data a call may touch.
package tenancy

import (
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

// Operator is the built-in tenant that receives Sealpost's own alerts.
const Operator = "operator"

// The environments of a tenant.
const (
	Live = "live"
	Test = "test"
)

// Space is one environment of one tenant, as far as a caller may see it. Every storage function
// takes one. The zero value matches nothing.
type Space struct {
	// ID is the row in sealpost.spaces. It is never used again, even if an erased tenant's name is.
	ID          int64
	Tenant      string
	Environment string
	// Accounts limits the caller to these accounts; nil means no limit.
	Accounts []string
}

// Permits reports whether the caller may act for all of accounts, where nil stands for every account.
func (s Space) Permits(accounts []string) bool {
	if s.Accounts == nil {
		return true
	}
	outside := func(account string) bool { return !slices.Contains(s.Accounts, account) }
	return accounts != nil && !slices.ContainsFunc(accounts, outside)
}

const (
	maxAccountLength = 200
	maxAccounts      = 1000
)

// CheckAccount refuses a value that cannot name an account.
func CheckAccount(field, account string) error {
	if strings.Trim(account, " \t\r\n") == "" {
		return fault.Invalid(field, "an account cannot be blank")
	}
	return fault.CheckText(field, account, maxAccountLength)
}

// CheckAccounts refuses a list of accounts that is empty or holds a bad one. Nil passes.
func CheckAccounts(field string, accounts []string) error {
	if accounts != nil && len(accounts) == 0 {
		return fault.Invalid(field, "cannot be empty; leave it out, or send null, for all accounts")
	}
	if len(accounts) > maxAccounts {
		return fault.Invalid(field, "holds more than %d accounts", maxAccounts)
	}
	for _, account := range accounts {
		if err := CheckAccount(field, account); err != nil {
			return err
		}
	}
	return nil
}
