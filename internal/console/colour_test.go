package console

import "testing"

func TestEveryAccentIsReadable(t *testing.T) {
	t.Parallel()
	const steps = 16
	for n := range steps * steps * steps {
		accent := Colour{byte(n % steps * 17), byte(n / steps % steps * 17), byte(n / steps / steps * 17)}
		pairs := [][2]Colour{{accent.ink(), accent}}
		for _, s := range []scheme{light, dark} {
			for _, behind := range []Colour{s.surface, s.hardest, s.soft(accent)} {
				pairs = append(pairs, [2]Colour{s.readable(accent), behind})
			}
		}
		for _, pair := range pairs {
			if ratio := contrast(pair[0], pair[1]); ratio < 4.5 {
				t.Fatalf("the accent %s puts %s on %s, at %.2f to 1", accent, pair[0], pair[1], ratio)
			}
		}
	}
	if teal := (Colour{0x0f, 0x76, 0x6e}); light.readable(teal) != teal {
		t.Errorf("a readable accent became %s", light.readable(teal))
	}
}
