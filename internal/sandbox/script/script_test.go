package script

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/testkit"
)

func load(t testing.TB, source string) *VM {
	vm := testkit.Must(New())
	t.Cleanup(vm.Close)
	testkit.Must(0, vm.Load(source))
	return vm
}

func TestAnyNumbersComeBackAsTheyWereWritten(t *testing.T) {
	vm := load(t, `const handler = (w) => w`)
	number := rapid.StringMatching(`-?(0|[1-9][0-9]{0,20})(\.0{0,8}[0-9]{1,20})?([eE][+-]?[0-9]{1,3})?|1|1\.0|-0|1\.5|1\.50`)
	rapid.Check(t, func(t *rapid.T) {
		list := func() string { return "[" + strings.Join(rapid.SliceOfN(number, 0, 3).Draw(t, "numbers"), ",") + "]" }
		payload := `{"a\"1.0":` + list() + `,"b":[` + list() + `,{"c":` + number.Draw(t, "number") + `},{"c":` + number.Draw(t, "number") + `,"d":` + number.Draw(t, "number") + `}]}`
		if _, got, err := vm.Run(Input{Head: []byte(`{}`), Payload: []byte(payload)}); string(got) != payload {
			t.Fatalf("%s gave %s, %v", payload, got, err)
		}
	})
}

func BenchmarkRun(b *testing.B) {
	for _, price := range []string{"12.5", "12.50", "12.0"} {
		b.Run(price, func(b *testing.B) {
			vm := load(b, `function handler(w) { w.payload = {...w.payload, more: 1}; return w }`)
			in := Input{Head: []byte(`{}`), Payload: []byte(`{"lines":[` + strings.Repeat(`{"sku":"basic-plan","quantity":2,"price":`+price+`,"taxed":true},`, 16) + `0]}`)}
			for b.Loop() {
				if _, _, err := vm.Run(in); err != nil || !vm.Reusable() {
					b.Fatal(err)
				}
			}
		})
	}
}
