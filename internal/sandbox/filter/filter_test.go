package filter

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

func compile(t *testing.T, source string) *Filter {
	t.Helper()
	f, err := Compile(source)
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	return f
}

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
		{`data.all(a, data.all(b, a == b))`, long, "cost limit"},
		{`timestamp(data.at).getHours("Europe/Paris") == 9`, `{"at":"2026-07-01T07:30:00Z"}`, "match"},
	} {
		f, event := compile(t, c.filter), NewEvent("invoice.paid", "eu", []byte(c.data))
		wanted, err := f.Run(event)
		if f.Plan() != nil {
			linear, _ := Load(f.Plan())
			if inNode, inSandbox := fmt.Sprint(linear.Run(event)), fmt.Sprint(wanted, err); inNode != inSandbox {
				t.Errorf("%s gave %s from its plan, and %s compiled", c.filter, inNode, inSandbox)
			}
		}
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
	event := NewEvent("a", "", nil)
	event.variables["data"] = func() any { panic("parsed") }
	for filter, parses := range map[string]bool{`event == "a"`: false, `event == "b" && data.x`: false, `data.x`: true} {
		if _, err := compile(t, filter).Run(event); (err != nil) != parses {
			t.Errorf("%s gave %v", filter, err)
		}
	}
}

func TestOnlyAFilterWithoutLoopsOrGrowingValuesIsLinear(t *testing.T) {
	for _, source := range []string{
		`data.exists(x, x == 1)`, `data.a + data.a == data.b`, `[data, data] == [data, data]`, `{"a": data} == data`,
		`data.a.matches("a+")`, `timestamp(data.at).getHours("UTC") > 1`, `bytes(data.a) == b""`, `data in [[1]]`,
		`data.a in [` + strings.Repeat("1,", maxLinearNodes) + `1]`,
	} {
		if compile(t, source).Plan() != nil {
			t.Errorf("%.60s has a plan", source)
		}
	}
	const size = 1000
	for source, want := range map[string]int{
		`event == "a"`: 3,
		`data.amount >= 1000 && data.currency in ["EUR", "GBP"]`: 11,
		`!has(data.test) || data.l[0].n + 1 > 2`:                 13,
		`data.a == data.b`:                                       5 + size/2,
		`"x" in data.tags && size(data.s) > 1`:                   10 + size,
	} {
		linear, err := Load(compile(t, source).Plan())
		if err != nil {
			t.Fatalf("%s: %v", source, err)
		}
		if got := linear.Steps(size); got != want {
			t.Errorf("%s takes %d steps, want %d", source, got, want)
		}
		if tooLarge := linear.Steps(maxLinearData+1) == math.MaxInt; tooLarge != strings.Contains(source, "data") {
			t.Errorf("%s leaves large data to the sandbox: %v", source, tooLarge)
		}
	}
}

func TestParsingOnlyTheMembersThatAFilterReadsChangesNoVerdict(t *testing.T) {
	names := []string{`"a"`, `"b"`, `"\u0061"`, `"c"`, `"a\":"`, `""`}
	values := []string{`1`, `2.5`, `null`, `"x"`, `"},\"a\":1\\"`, `[]`, `[1,{"a":2}]`, `{}`, `{"a":1,"b":{"a":[","]}}`, `9007199254740993`}
	var compiled []*Filter
	for _, source := range []string{
		`data.a == 1`, `has(data.b)`, `data.a == data.b`, `data.b.a == 1 || data.c > 2`, `data.a == 1 || size(data) > 2`,
		`data["a"] == 1`, `size(data.c) == 2`, `data.a == 9007199254740993`, `data.b.startsWith("}")`,
	} {
		compiled = append(compiled, compile(t, source))
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(list ...string) string { return list[random.IntN(len(list))] }
	for range 500 {
		var pairs []string
		for range random.IntN(5) {
			pairs = append(pairs, pick(names...)+pick(":", " :\n")+pick(values...))
		}
		object := "{" + strings.Join(pairs, pick(",", " , ")) + "}"
		data := pick(object, object, " \n"+object+" ", pick(values...))
		event := NewEvent("a", "", []byte(data))
		for i, f := range compiled {
			linear, _ := Load(f.Plan())
			if got, want := fmt.Sprint(linear.Run(event)), fmt.Sprint(f.Run(event)); got != want {
				t.Fatalf("filter %d on %s gave %s, want %s", i, data, got, want)
			}
		}
	}

	event := NewEvent("a", "", []byte(`{"a":1,"b":2}`))
	event.variables["data"] = func() any { panic("parsed whole") }
	linear, _ := Load(compiled[0].Plan())
	if wanted, err := linear.Run(event); !wanted || len(event.members.parsed) != 1 {
		t.Errorf("got %v, %v, after parsing %v", wanted, err, event.members.parsed)
	}
}
