// Package hostile makes filters and schemas that would take unbounded time or memory, for the tests
// and the benchmark of the sandbox.
package hostile

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// Case is a filter or a schema, and the data that sets it off.
type Case struct{ Name, Filter, Schema, Data string }

// The filters that first showed each way in which CEL's own limits fail.
var (
	HugeValue      = `[dyn(event)]` + strings.Repeat(`.map(x,{"a":dyn(x+x+x+x+x+x+x+x)}.a)`, 11) + `.size()>0`
	Endless        = `[data]` + strings.Repeat(`.map(x,dyn([x,x,x,x,x,x,x,x]))`, 12) + `.all(x,x==x)`
	EndlessCompile = `[1]` + strings.Repeat(`.map(x,{x:x})`, 24) + `.size()>0`
)

// Armed returns a filter that passes every event but one whose data has the field "armed", so that
// no check can refuse it when it is saved.
func Armed(filter string) string { return `!has(data.armed) || ` + filter }

const armed = `{"armed":true}`

// Known returns the cases that have been seen to stall or end a node without a sandbox.
func Known() []Case {
	return []Case{
		{Name: "a huge value", Filter: HugeValue, Data: `1`},
		{Name: "a huge value, on some events", Filter: Armed(HugeValue), Data: armed},
		{Name: "an endless comparison", Filter: Endless, Data: `1`},
		{Name: "an endless comparison, on some events", Filter: Armed(Endless), Data: armed},
		{Name: "endless compiling", Filter: EndlessCompile, Data: `1`},
		{Name: "huge integers", Schema: `{"items":{"type":"integer"}}`, Data: list("1e999999", 5000)},
		{Name: "a number past all bounds", Schema: `{"minimum":0}`, Data: `1e9999999`},
		{Name: "huge numbers in the schema", Schema: `{"prefixItems":` + list(`{"minimum":1e999999}`, 5000) + `}`, Data: `[1]`},
	}
}

// Generate returns n more cases. The same seed gives the same ones.
func Generate(seed uint64, n int) []Case {
	random := rand.New(rand.NewPCG(seed, 0))
	makers := []func(*rand.Rand) Case{growingFilter, growingFilter, branchingSchema, costlyData}
	cases := make([]Case, n)
	for i := range cases {
		cases[i] = makers[i%len(makers)](random)
		cases[i].Name = fmt.Sprintf("%s (seed %d, case %d)", cases[i].Name, seed, i)
	}
	return cases
}

// growingFilter multiplies a value many times over, and then looks at all of it.
func growingFilter(random *rand.Rand) Case {
	copies := func(joint string) string { return "x" + strings.Repeat(joint+"x", 3+random.IntN(8)) }
	step := pick(random, `{"a":dyn(`+copies("+")+`)}.a`, `dyn([`+copies(",")+`])`, `dyn({1:x,2:x,3:x,4:x})`, `{x:x}`, `[dyn(`+copies("+")+`)][0]`)
	filter := `[dyn(` + pick(random, `event`, `data.text`, `data.list`, `bytes(event)`) + `)]` +
		strings.Repeat(`.map(x,`+step+`)`, 14+random.IntN(12)) +
		pick(random, `.all(x,x==x)`, `.exists(x,x in [x])`, `.all(x,size(x)>0&&x==x)`)
	if random.IntN(4) > 0 {
		filter = Armed(filter)
	}
	return Case{Name: "a growing filter", Filter: filter, Data: `{"armed":true,"text":"abcdefgh","list":[1,2,3,4]}`}
}

// branchingSchema checks one value a number of times that is exponential in the schema's size.
func branchingSchema(random *rand.Rand) Case {
	keyword, depth := pick(random, "allOf", "anyOf", "oneOf"), 25+random.IntN(30)
	var defs strings.Builder
	for i := range depth {
		fmt.Fprintf(&defs, `"d%d":{%q:%s},`, i, keyword, list(fmt.Sprintf(`{"$ref":"#/$defs/d%d"}`, i+1), 2+random.IntN(3)))
	}
	schema := fmt.Sprintf(`{"$ref":"#/$defs/d0","$defs":{%s"d%d":{"type":%q}}}`, &defs, depth, pick(random, "string", "integer"))
	return Case{Name: "a branching schema", Schema: schema, Data: `1`}
}

// costlyData is for a schema that looks harmless.
func costlyData(random *rand.Rand) Case {
	number, depth := fmt.Sprintf("1e%d", 500_000+random.IntN(500_000)), 100+random.IntN(300)
	c := pick(random,
		Case{Schema: `{"items":{"multipleOf":0.7}}`, Data: list(number, 3000)},
		Case{Schema: `{"items":{"maximum":1}}`, Data: list(number, 3000)},
		Case{Schema: `{"items":{"anyOf":[{"type":"string"},{"type":"null"}]}}`, Data: list("1", 400_000)},
		Case{Schema: `{"anyOf":[{"items":{"$ref":"#"},"minItems":2},{"items":{"$ref":"#"},"minItems":3}]}`,
			Data: strings.Repeat("[", depth) + strings.Repeat("]", depth)},
	)
	c.Name = "costly data"
	return c
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func list(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }
