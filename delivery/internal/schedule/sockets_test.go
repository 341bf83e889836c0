package schedule

import (
	"fmt"
	"testing"
)

func TestTheBudgetOfExtrasKeepsSharesForProvenLanesAndOtherTenants(t *testing.T) {
	p := newSockets(Config{Sockets: 1000, ExtraSockets: 16})
	var taken []*extraClaim
	takeAll := func(tenant string, proven bool) (n int) {
		for c := (extraClaim{claim{tenant, proven}, quickSocket}); p.freeExtras(c) > 0; n++ {
			p.extras.count(c.claim, 1)
			taken = append(taken, &c)
		}
		return n
	}
	if got := fmt.Sprint(takeAll("a", false), takeAll("b", false), takeAll("c", false), takeAll("a", true), takeAll("c", true)); got != "4 4 0 4 4" {
		t.Errorf("sockets taken: %s", got)
	}
	for _, c := range taken {
		p.extras.count(c.claim, -1)
	}
	if p.extras.use != (use{}) || len(p.extras.byTenant) != 0 {
		t.Errorf("left over: %+v", p.extras)
	}
}
