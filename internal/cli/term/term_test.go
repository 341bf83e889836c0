package term

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestLineEscapesOnlyWhatIsUnsafe(t *testing.T) {
	for text, want := range map[string]string{
		"\x1b]0;x\a\r\n\t": `\x1b]0;x\a\r\n\t`, "\u202eexe\u2066\u200b\u2028": `\u202eexe\u2066\u200b\u2028`, "\x7f\u009b\x9b": `\x7f\u009b\x9b`,
		"é 日本 👩\u200d💻 שלום \uFFFD": "é 日本 👩\u200d💻 שלום \uFFFD",
	} {
		if got := Line(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestColumnsLineUpInAnyScript(t *testing.T) {
	var out strings.Builder
	table := Table{Out: &out, Header: []string{"A", "B"}}
	table.Write([]string{"日本", "1"}, []string{"e\u0301", ""})
	table.Write([]string{"\n", "3"})
	if want := "A     B\n日本  1\ne\u0301     -\n\\n    3\n"; out.String() != want {
		t.Errorf("got\n%s", &out)
	}
}

func FuzzNothingUnsafeGetsThrough(f *testing.F) {
	f.Add("a\x1b\u202e\U000e0041\xff\r\n\x7f")
	f.Fuzz(func(t *testing.T, text string) {
		quoted, _ := json.Marshal(text)
		var before, after string
		json.Unmarshal(quoted, &before)
		if err := json.Unmarshal(JSON(quoted), &after); err != nil || after != before {
			t.Errorf("JSON turns %q into %q: %v", before, after, err)
		}
		for _, shown := range []string{Line(text), string(JSON(quoted)), strings.ReplaceAll(Block(" ", text), "\n", "")} {
			if !utf8.ValidString(shown) || strings.ContainsFunc(shown, unsafe) {
				t.Errorf("shows %q", shown)
			}
		}
	})
}
