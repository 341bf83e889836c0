package access

import "cmp"

// The plans of a tenant.
const (
	PlanFree       = "free"
	PlanStarter    = "starter"
	PlanPro        = "pro"
	PlanEnterprise = "enterprise"
	PlanNone       = "none"
)

// Plans returns the names of the plans.
func Plans() []string { return []string{PlanFree, PlanStarter, PlanPro, PlanEnterprise, PlanNone} }

// limits are counts a minute, where 0 means no limit.
type limits struct{ requests, changes int }

// planLimits lacks enterprise, which has none.
var planLimits = map[string]limits{
	PlanFree:    {60, 60},
	PlanStarter: {300, 60},
	PlanPro:     {1000, 60},
	PlanNone:    {300, 60}, // for console sessions; keys are refused
}

// limitsUnder returns the limits that bind the key while its tenant is on plan. Limits that a
// tenant chose for itself do not outlast a move to a smaller plan.
func (k *keyRow) limitsUnder(plan string) limits {
	ceiling := planLimits[plan]
	pick := func(own, ceiling int) int {
		if k.abovePlan {
			return cmp.Or(own, ceiling)
		}
		return lower(own, ceiling)
	}
	return limits{pick(k.limits.requests, ceiling.requests), pick(k.limits.changes, ceiling.changes)}
}

// within returns the lower of each pair of limits.
func (l limits) within(ceiling limits) limits {
	return limits{lower(l.requests, ceiling.requests), lower(l.changes, ceiling.changes)}
}

func lower(limit, ceiling int) int {
	if exceeds(limit, ceiling) {
		return ceiling
	}
	return limit
}

// exceeds reports whether limit allows more than ceiling does.
func exceeds(limit, ceiling int) bool { return ceiling != 0 && (limit == 0 || limit > ceiling) }

// orNull turns the zero value into JSON's or SQL's null.
func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
