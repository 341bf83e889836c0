package console

import (
	"bytes"
	"encoding/json"
	"html"
	"maps"
	"math/rand/v2"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
)

func awkwardText(r *rand.Rand) string {
	pieces := []string{"a", " ", `"`, `\`, ",", "=", ":", "\n", "\r", "\t", "é", "\u00a0", "\u2028", "'", "`", "<b>", "&amp;", "{", "]"}
	var text strings.Builder
	for range r.IntN(5) {
		text.WriteString(pieces[r.IntN(len(pieces))])
	}
	return text.String()
}

func TestListsAndPairsReadBackAsTheyWereWritten(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		list := []string{"a" + awkwardText(r), awkwardText(r) + "z"}
		pairs := map[string]string{awkwardText(r): awkwardText(r), awkwardText(r): awkwardText(r)}
		f := newForm(url.Values{"list": {writeList(list)}, "pairs": {writePairs(pairs, "=")}})
		if got := f.list("list"); !slices.Equal(got, list) {
			t.Fatalf("%q read back as %q", list, got)
		}
		if got := f.pairs("pairs", "=", ""); !maps.Equal(got, pairs) || f.err() != nil {
			t.Fatalf("%q read back as %q, %v", pairs, got, f.err())
		}
	}
}

func randomValue(r *rand.Rand, depth int) any {
	list, object := []any{}, map[string]any{}
	for range r.IntN(depth + 1) {
		list, object[awkwardText(r)] = append(list, randomValue(r, depth-1)), randomValue(r, depth-1)
	}
	return []any{list, object, list, object, awkwardText(r), r.NormFloat64(), nil, true}[r.IntN(8)]
}

func TestJSONIsLaidOutLikeTheStandardLibraryDoes(t *testing.T) {
	r, ours := rand.New(rand.NewPCG(3, 4)), regexp.MustCompile(`<span class="[kns]">|</span>`)
	for range 1000 {
		var text, want bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("\r", strings.Repeat("\t", r.IntN(2)))
		encoder.Encode(randomValue(r, 3))
		json.Indent(&want, bytes.TrimSpace(text.Bytes()), "", "  ")
		for _, limit := range []int{maxShown, 1 + r.IntN(60)} {
			view := showJSON(text.String(), limit)
			escaped := ours.ReplaceAllString(string(view.HTML), "")
			got := html.UnescapeString(escaped)
			if strings.ContainsAny(escaped, "<>") || !strings.HasPrefix(want.String(), got) || view.Cut != (got != want.String()) {
				t.Fatalf("%q at %d bytes: got %+v", text.String(), limit, view)
			}
		}
	}
}

func TestFiguresAndSentences(t *testing.T) {
	for _, c := range [][2]string{
		{count(1234567), "1,234,567"}, {count(-123), "-123"}, {millis(999.4), "999 ms"}, {millis(15049), "15 s"},
		{span(time.Second), "1 second"}, {span(90 * time.Minute), "90 minutes"}, {span(74 * time.Hour), "3 days"},
		{successRate(delivery.AttemptCounts{Succeeded: 99_999, Failed: 1}), "99.9%"}, {successRate(delivery.AttemptCounts{}), "–"},
		{sentence("the receiver answered 500"), "The receiver answered 500."},
		{sentence("api.example refused the connection"), "api.example refused the connection."},
		{string(when(time.Date(2026, 3, 4, 23, 0, 0, 0, time.FixedZone("", -2*3600)))),
			`<time datetime="2026-03-05T01:00:00.000Z">2026-03-05 01:00:00 UTC</time>`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
