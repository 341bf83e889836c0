package subscriptions

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/sandbox/filter"
)

const (
	maxFilterLength = 4096
	// The work that one event's filters may do in the node, in the steps of a filter.Linear. It
	// takes about a millisecond. Filters beyond it go to the sandbox.
	stepsInNode = 20_000
)

// checkFilter compiles a new filter, and tries it on an empty event to catch one that never ends.
// It may wait for the sandbox, so it must not be called in a transaction.
func (s *Store) checkFilter(ctx context.Context, tenant string, change patch.Field[string]) error {
	if strings.TrimSpace(change.Value) == "" {
		return nil
	}
	if err := fault.CheckText("filter", change.Value, maxFilterLength); err != nil {
		return err
	}
	empty := sandbox.Input{Event: "webhook.test", Account: "account", Data: []byte(`{}`)}
	trial := []sandbox.Job{{Input: empty, Programs: []string{change.Value}}}
	if err := s.cfg.Sandbox.Run(ctx, tenant, sandbox.Filter, trial); err != nil {
		return err
	}
	switch result := trial[0].Results[0]; result.Outcome {
	case sandbox.Invalid:
		return fault.Invalid("filter", "%s", result.Message)
	case sandbox.Stopped:
		return fault.Invalid("filter", "is too costly even for an empty event: %s", result.Message)
	}
	return nil
}

// storedFilter is a subscription's filter on this node. Its first run is in the sandbox, which then
// tells whether it is linear, so that the node can run it itself.
type storedFilter struct {
	source string
	asked  atomic.Bool
	linear atomic.Pointer[filter.Linear]
}

// runInNode judges the event if the filter is linear and fits in the steps that are left.
func (f *storedFilter) runInNode(event filter.Event, dataSize int, steps *int) (result sandbox.Result, ok bool) {
	linear := f.linear.Load()
	if linear == nil || linear.Steps(dataSize) > *steps {
		return result, false
	}
	*steps -= linear.Steps(dataSize)
	return sandbox.Verdict(linear.Run(event)), true
}

// learn takes in a result of a job that asked for plans.
func (f *storedFilter) learn(result sandbox.Result) {
	if result.Outcome == sandbox.Stopped || f.asked.Swap(true) || result.Plan == nil {
		return
	}
	if linear, err := filter.Load(result.Plan); err == nil { // otherwise it stays in the sandbox
		f.linear.Store(linear)
	}
}
