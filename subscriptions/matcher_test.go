package subscriptions

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cel.dev/cel-go/cel"

	"github.com/sealpost/sealpost/internal/fault"
)

func TestFiltersJudgeEvents(t *testing.T) {
	long := "[" + strings.Repeat("1,", 4999) + "1]"
	for _, c := range []struct{ filter, data, want string }{
		{`data.amount > 100 && account == "eu" && event.startsWith("inv")`, `{"amount":100.5}`, "match"},
		{`data.amount > 100.5`, `{"amount":100}`, "no match"},
		{`data.amount == 1`, `{"amount":1.0}`, "match"},
		{`data.id == 9007199254740993`, `{"id":9007199254740993}`, "match"},
		{`data.id == 9007199254740993`, `{"id":9007199254740992}`, "no match"},
		{`data.lines.exists(l, l.sku == "x")`, `{"lines":[{},{"sku":"x"}]}`, "match"},
		{`data.a == null`, `{"a":null}`, "match"},
		{`data == null`, `null`, "match"},
		{`data.a != 1`, `{}`, "no match"},
		{`data.a.b == 1`, `{"a":null}`, "no match"},
		{`data.a == 1`, `"text"`, "no match"},
		{`data["a"][3] == 1`, `{"a":[]}`, "no match"},
		{`!has(data.a)`, `{}`, "match"},
		{`data.all(n, n == 1)`, long, "match"},
		{`data.a > 1`, `{"a":"text"}`, "no such overload"},
		{`1 / data.a == 1`, `{"a":0}`, "division by zero"},
		{`data.a`, `{"a":1}`, "not true or false"},
		{`data.all(a, data.all(b, a == b))`, long, "operation "}, // cancelled for its cost, or interrupted
	} {
		program := must(compileFilter(c.filter))
		wanted, err := runFilter(func() (cel.Program, error) { return program, nil }, filterVariables("invoice.paid", "eu", []byte(c.data)))
		got := map[bool]string{true: "match", false: "no match"}[wanted]
		if err != nil {
			got = err.Error()
		}
		if got != c.want && (err == nil || !strings.Contains(got, c.want)) {
			t.Errorf("%s on %.40s gave %q, want %q", c.filter, c.data, got, c.want)
		}
	}
}

func TestDataIsParsedOnlyIfAFilterReadsIt(t *testing.T) {
	variables := filterVariables("a", "", nil)
	variables["data"] = func() any { panic("parsed") }
	for filter, parses := range map[string]bool{`event == "a"`: false, `event == "b" && data.x`: false, `data.x`: true} {
		_, err := runFilter(func() (cel.Program, error) { return compileFilter(filter) }, variables)
		if (err != nil) != parses {
			t.Errorf("%s gave %v", filter, err)
		}
	}
}

func TestACostlyFilterMakesItsOwnTenantRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := &gate{slots: make(chan struct{}, 1)}
		start := time.Now()
		must(0, g.run(t.Context(), func() { <-time.After(100 * time.Millisecond) }))

		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		refused(t, "a publish that cannot wait", g.run(impatient, func() {}), fault.Unavailable, "")
		for range 3 {
			must(0, g.run(t.Context(), func() {}))
		}
		if got := time.Since(start); got != 500*time.Millisecond {
			t.Errorf("100 ms of filtering took %v", got)
		}
	})
}
