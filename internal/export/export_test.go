package export

import "testing"

func TestACellThatASpreadsheetWouldComputeStaysText(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", " =1": "' =1", "\t=1": "'\t=1", "＝1": "'＝1",
		"a;=1+1": "a;'=1+1", `a;"=1`: `a;'"=1`, "vip\n-1": "vip\n'-1",
		"": "", "order-1234": "order-1234", "a@b.test": "a@b.test", "a=b": "a=b",
	} {
		if got := asText(cell); got != want {
			t.Errorf("%q became %q, not %q", cell, got, want)
		}
	}
}
