package manual

import (
	"fmt"
	"testing"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

func TestEventsThatTheSandboxRefusesTogetherAreMatchedOneByOne(t *testing.T) {
	var calls []string
	matches := testkit.Must(matchSome(t.Context(), []subscriptions.Event{{Name: "a"}, {Name: "b"}},
		func(events []subscriptions.Event) ([][]subscriptions.Match, error) {
			if calls = append(calls, fmt.Sprint(len(events), events[0].Name)); len(events) > 1 || len(calls) == 3 {
				return nil, fault.New(fault.Unavailable, "behind")
			}
			return [][]subscriptions.Match{{{FilterFault: events[0].Name}}}, nil
		}))
	testkit.Equal(t, "calls", fmt.Sprint(calls), "[2a 1a 1b 1b]")
	testkit.Equal(t, "results", fmt.Sprint(len(matches), matches[0][0].FilterFault, matches[1][0].FilterFault), "2ab")
}
