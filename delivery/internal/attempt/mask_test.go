package attempt

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"unicode/utf16"
)

var privateValues = []string{
	"S3CRETab+cd/ef==", `S3 CRET<a>&"b'\c`, "S3CRET%41&amp;\\n%", "S3CRETé€😀ab", `41S3CRETab\`, "S3CRET~~~???>>>",
	"S3CRET" + strings.Repeat("0123456789/+", 9),
}

// escapings write one character in each of the usual ways.
var escapings = []func(r rune) string{
	func(r rune) string { return url.QueryEscape(string(r)) },
	func(r rune) string { return strings.ReplaceAll(fmt.Sprintf("%%% x", string(r)), " ", "%") },
	func(r rune) string { return strings.ReplaceAll(fmt.Sprintf("%%% X", string(r)), " ", "%") },
	func(r rune) string { return html.EscapeString(string(r)) },
	func(r rune) string { return fmt.Sprintf("&#%d;", r) },
	func(r rune) string { return fmt.Sprintf("&#x%04X;", r) },
	func(r rune) string {
		return strings.NewReplacer("+", "&plus;", "/", "&sol;", "=", "&equals;", "é", "&eacute;", `\`, "&bsol;").Replace(string(r))
	},
	func(r rune) string { return strings.NewReplacer("/", `\/`, `\`, `\\`, `"`, `\"`).Replace(string(r)) },
	func(r rune) (text string) {
		for _, unit := range utf16.Encode([]rune{r}) {
			text += fmt.Sprintf(`\u%04x`, unit)
		}
		return text
	},
}

func mix(random *rand.Rand, value string) (text string) {
	for _, r := range value {
		if isWordByte(byte(r)) && r < 128 && random.IntN(4) > 0 {
			text += string(r)
		} else {
			text += escapings[random.IntN(len(escapings))](r)
		}
	}
	return text
}

func asJSON(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted[1 : len(quoted)-1])
}

func TestAValueIsMaskedInAnyMixOfEscapings(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, value := range privateValues {
		m := newMasks([]string{value})
		echoes := []string{value, asJSON(asJSON(value)), url.QueryEscape(url.QueryEscape(value)), asJSON(asLatin1(value))}
		for range 200 {
			mixed := mix(random, value)
			echoes = append(echoes, mixed, url.QueryEscape(mixed), html.EscapeString(asJSON(mixed)))
		}
		for _, echo := range echoes {
			if got := string(m.hide([]byte("bad: "+echo+" (100%)"), false)); got != "bad: ******** (100%)" {
				t.Fatalf("%q echoed as %q shows as %q", value, echo, got)
			}
		}
	}
}

func TestAValueIsMaskedInBase64AtAnyAlignment(t *testing.T) {
	wrapped := func(text string) string { return text[:9] + "\r\n" + text[9:] }
	for _, value := range append(privateValues, "a1b2") {
		m := newMasks([]string{value})
		for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding} {
			for _, before := range []string{"user:", "user1:", "user12:"} {
				for _, inner := range []string{value, asJSON(value), url.QueryEscape(value)} {
					encoded := encoding.EncodeToString([]byte(before + inner + " and so on"))
					for _, echo := range []string{encoded, "/p/" + encoded, url.QueryEscape(encoded), asJSON(wrapped(encoded))} {
						got := string(m.hide([]byte(echo), false))
						if strings.Count(got, maskText) != 1 || len(got) > len("/p/dXNlcjEyO********IGFuZCBzbyBvbg%3D%3D\\r\\n") {
							t.Fatalf("%q echoed as %q shows as %q", value, echo, got)
						}
					}
				}
			}
		}
	}
}

func TestAValueIsMaskedWhereverItIsCut(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, value := range privateValues {
		m := newMasks([]string{value})
		echoes := []string{value, base64.StdEncoding.EncodeToString([]byte(value))}
		for range 10 {
			mixed := value[:6] + mix(random, value[6:])
			echoes = append(echoes, mixed, url.QueryEscape(mixed))
		}
		for _, echo := range echoes {
			for end := 6; end <= len(echo); end++ {
				if got := string(m.hide([]byte("bad: "+echo[:end]), true)); got != "bad: ********" {
					t.Fatalf("%q cut to %q shows as %q", value, echo[:end], got)
				}
			}
		}
	}
}

func TestTextWithoutAValueIsLeftAsItCame(t *testing.T) {
	m := newMasks(append(privateValues, "eu", "7"))
	text := []byte(`{"a":"x\/y\u00e9 100% &amp; &nope; &#; %zz \q","id":"dXNlcjpwYXNzd29yZA==","queue":77}` + "\r\n\xff")
	for _, cut := range []bool{false, true} {
		if got := m.hide(text, cut); string(got) != string(text) {
			t.Errorf("got %q", got)
		}
	}
}

func TestOnlyTheHeadersThatAreLoggedAreSearched(t *testing.T) {
	value := strings.Repeat("a", 1000)
	e := &Endpoint{masks: newMasks([]string{value})}
	header := http.Header{}
	for range 250 {
		header.Add("X-Seen", value)
	}
	if got := string(e.headerLines(header)); got != strings.Repeat("X-Seen: ********\n", 4) {
		t.Errorf("got %q", got)
	}
}

func FuzzAValueNeverShows(f *testing.F) {
	f.Add("S3CRET%2", "100%", `\u00`)
	f.Fuzz(func(t *testing.T, value, before, after string) {
		if len(value) < distinctive || strings.Contains(value, "*") {
			t.Skip()
		}
		if got := newMasks([]string{value}).hide([]byte(before+value+after), len(after)%2 == 0); strings.Contains(string(got), value) {
			t.Errorf("got %q", got)
		}
	})
}

// BenchmarkMasking has an ordinary answer, and the dearest one that is known: the most headers,
// all parts alike, and a body that nearly matches everywhere in every layer.
func BenchmarkMasking(b *testing.B) {
	var hostile []string
	for i := range 50 {
		var value strings.Builder
		for j := 0; value.Len() < 8150; j++ {
			fmt.Fprintf(&value, "%s%d.%d ", strings.Repeat("a", 3+j%24), i, j)
		}
		hostile = append(hostile, withParts(value.String())...)
	}
	for name, c := range map[string]struct {
		values []string
		body   string
	}{
		"ordinary": {withParts("Bearer S3CRETab+cd/ef=="), `{"received":true,"id":"evt_01HZX3J5K8"}` + "\n"},
		"hostile":  {hostile, "%252525252541 " + strings.Repeat("a", 2000) + " " + base64.StdEncoding.EncodeToString([]byte("%252525252541"+strings.Repeat("a", 1500)))},
	} {
		b.Run(name+"/prepare", func(b *testing.B) {
			for b.Loop() {
				newMasks(c.values)
			}
		})
		b.Run(name+"/hide", func(b *testing.B) {
			m, body := newMasks(c.values), []byte(c.body)
			b.ReportAllocs()
			for b.Loop() {
				m.hide(body, len(body) > 4000)
			}
		})
	}
}
