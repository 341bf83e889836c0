package catalogue

import (
	"fmt"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAPatternThatMatchesNothingGetsASuggestion(t *testing.T) {
	names := Names{All: []string{"order.paid", "order.shipped", "users/create"}}
	patterns := []string{"*", "Order.Paid", "order.*", "order.payed", "orders.*", "user/*", "refund.made", "a"}
	testkit.Equal(t, "unknown", fmt.Sprint(names.Unknown(patterns)), "[{order.payed order.paid} {orders.* order.*} {user/* users/*} {refund.made } {a }]")
	testkit.Equal(t, "unknown without a catalogue", len(Names{}.Unknown(patterns)), 0)
}
