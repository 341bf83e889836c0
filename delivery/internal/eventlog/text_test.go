package eventlog

import (
	"encoding/json"
	"testing"
	"unicode/utf8"
)

func TestTextIsFoundAsItIsWrittenAndAsItReads(t *testing.T) {
	const data = `{"name":"Jos\u00e9 M\u00DCLLER","city":"İzmir ΟΔΟΣ","url":"a\/b","note":"say \"hi\"\n100%_x \ud83d\ude00 \ud83d","path":"c:\\u0041","n":1234}`
	for text, want := range map[string]bool{
		"josé müller": true, `JOS\u00E9`: true, "οδος": true, "a/b": true, `say "hi"`: true, `\"hi\"`: true, "😀": true, `"n":1234`: true,
		"100%_x": true, `c:\u0041`: true, "izmir": true,
		"c:a": false, "100%x": false, "1%4": false, "12_4": false, "jose": false, "order": false,
	} {
		if got := newNeedles(text, "").match([]byte("order.paid"), []byte(data)); got != want {
			t.Errorf("%q: %v", text, got)
		}
	}
	for words, want := range map[string]bool{"ORDER 1234": true, "paid  josé": true, "order 1235": false} {
		if got := newNeedles("", words).match([]byte("order.paid"), []byte(data)); got != want {
			t.Errorf("the words %q: %v", words, got)
		}
	}
}

func FuzzUnescapingAgreesWithTheJSONDecoder(f *testing.F) {
	for _, seed := range []string{`a\u00e9\ud83d\ude00`, `\ud83d\u0041\\u`, `\`, `\u12`, `\"\b\f\n\r\t\/`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, want := string(appendUnescaped(nil, []byte(text))), ""
		if utf8.ValidString(text) && json.Unmarshal([]byte(`"`+text+`"`), &want) == nil && got != want {
			t.Errorf("%q gave %q, not %q", text, got, want)
		}
	})
}
