package eventname

import (
	"strings"
	"testing"
)

func TestANameIsPrintableTextWithoutAStarOrOuterSpaces(t *testing.T) {
	for _, name := range []string{"a", "orders/create", "Order Created", `50%"off"\`, "заказ.создан", "📦", strings.Repeat("é", 200)} {
		if err := Check("event", name); err != nil {
			t.Errorf("%q: %v", name, err)
		}
	}
	for _, name := range []string{"", " a", "a ", "a*", "a\n", "a\x00", "a\x7f", "a\u00a0b", "a\u202eb", "a\u2028", "\xff", strings.Repeat("a", 201)} {
		if Check("event", name) == nil {
			t.Errorf("%q was accepted", name)
		}
	}
}

func TestAStarStandsAloneOrAfterASeparator(t *testing.T) {
	for _, pattern := range []string{"*", "a", "a.*", "orders/*", "repo:*", "Order Line.*", strings.Repeat("a", 200) + ".*"} {
		if err := CheckPattern("events", pattern); err != nil {
			t.Errorf("%q: %v", pattern, err)
		}
	}
	for _, pattern := range []string{"", "**", "a*", "a *", ".*", "/*", "*.paid", "a.*.b", "a.*.*", " a.*", strings.Repeat("a", 201) + ".*"} {
		if CheckPattern("events", pattern) == nil {
			t.Errorf("%q was accepted", pattern)
		}
	}
}

func TestPatternsMatchAtAnyDepthAndIgnoreOnlyASCIICase(t *testing.T) {
	for _, c := range []struct {
		pattern, event string
		want           bool
	}{
		{"*", "a", true}, {"invoice.paid", "Invoice.PAID", true}, {"invoice.*", "INVOICE.line.added", true},
		{"invoice.*", "invoice", false}, {"invoice.*", "invoices.paid", false}, {"invoice", "invoice.paid", false},
		{"orders/*", "Orders/create", true}, {"orders/*", "orders.create", false}, {"repo:*", "repo:push", true},
		{"É.a", "É.A", true}, {"é", "É", false}, {"k", "\u212a", false},
	} {
		if got := Matches(c.pattern, c.event); got != c.want {
			t.Errorf("%+v gave %v", c, got)
		}
	}
	if got := Fold("Été.A"); got != "Été.a" {
		t.Errorf("folded to %q", got)
	}
}

func TestTheHeaderEncodesPercentAndWhatIsNotASCII(t *testing.T) {
	for name, want := range map[string]string{"orders/create": "orders/create", `Order "A"`: `Order "A"`, "5% é": "5%25 %C3%A9"} {
		if got := Header(name); got != want {
			t.Errorf("%q gave %q, want %q", name, got, want)
		}
	}
}
