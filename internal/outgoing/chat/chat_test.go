package chat

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var noon = time.Date(2026, 3, 25, 12, 0, 0, 0, time.UTC)

func TestASummaryListsTheValuesInTheirOrder(t *testing.T) {
	for data, want := range map[string]string{
		`{"z":9007199254740993,"a":{"b":[1.10,{"c":null}],"d":[]},"t":"x\ny\u202e","e":""}`: `[z: 9007199254740993 a.b[0]: 1.10 a.b[1].c: null a.d: (empty) t: x y  e: ""]`,
		`"text"`: `[data: text]`, `[true]`: `[data[0]: true]`, `{}`: `[]`,
	} {
		if s := summarise(Event{ID: "evt_1", Account: "eu", Data: []byte(data)}); fmt.Sprint(s.fields) != want || s.footer != "Account eu · evt_1" {
			t.Errorf("%s gave %v and %q", data, s.fields, s.footer)
		}
	}
	if s := summarise(Event{ID: "evt_1", Data: []byte("[" + strings.Repeat("1,", 99) + "1]")}); len(s.fields) != 30 || !strings.Contains(s.footer, "left out") {
		t.Errorf("got %d fields and %q", len(s.fields), s.footer)
	}
}

// texts returns each text of a message with the path that leads to it.
func texts(path string, value any, found map[string][]string) map[string][]string {
	switch v := value.(type) {
	case string:
		found[path] = append(found[path], v)
	case []any:
		for _, item := range v {
			texts(path, item, found)
		}
	case object:
		for key, member := range v {
			if kind, ok := v["type"].(string); ok {
				key = kind + ":" + key
			}
			texts(path+"/"+key, member, found)
		}
	}
	return found
}

func TestAnyEventStaysTextAndFitsEachService(t *testing.T) {
	piece := rapid.SampledFrom([]string{"<!channel>", "<https://a.example|b>", "&", "```", "@everyone", "[a](https://a.example)", "{{{DATE(", "😀", "\n", "\"", "€"})
	text := rapid.Custom(func(t *rapid.T) string {
		return strings.Repeat(piece.Draw(t, "piece")+piece.Draw(t, "piece"), rapid.SampledFrom([]int{1, 1, 10, 160}).Draw(t, "times"))
	})
	rapid.Check(t, func(t *rapid.T) {
		data, _ := json.Marshal(rapid.SliceOfN(rapid.MapOfN(text, text, 0, 2), 0, 35).Draw(t, "data"))
		e := Event{ID: "evt_1", Name: text.Draw(t, "name"), Account: text.Draw(t, "account"), Time: noon, Data: data}
		// Each place that may have the event's text, with its limit and what it must not hold.
		for service, places := range map[string]map[string]struct {
			limit  int
			banned string
		}{
			"slack": {
				"/text": {4000, "<"}, "/blocks/header:text/plain_text:text": {150, "<"}, "/blocks/section:text/plain_text:text": {3000, "<"},
				"/blocks/context:elements/plain_text:text": {3000, "<"},
			},
			"discord": {"/embeds/author/name": {256, "\n"}, "/embeds/description": {4096, "`"}, "/embeds/footer/text": {1000, "\n"}},
			"teams":   {"/message:attachments/content/AdaptiveCard:body/RichTextBlock:inlines/TextRun:text": {1000, "{{"}},
		} {
			body := Services[service].Body(e)
			var message any
			if err := json.Unmarshal(body, &message); err != nil || len(body) > 24<<10 {
				t.Fatalf("%s: %d bytes, %v", service, len(body), err)
			}
			for path, all := range texts("", message, map[string][]string{}) {
				for _, text := range all {
					place, known := places[path]
					inner := strings.TrimSuffix(strings.TrimPrefix(text, "```\n"), "\n```")
					if known && (text == "" || length(text) > place.limit || strings.Contains(inner, place.banned)) || !known && strings.ContainsAny(text, "<&`@[{😀\"€") {
						t.Fatalf("%s has at %s: %q", service, path, text)
					}
				}
			}
		}
	})
}

func TestDiscordIsAskedToWait(t *testing.T) {
	for url, want := range map[string]string{
		"https://a.example/w":                          "https://a.example/w?wait=true",
		"https://a.example/w?wait=false&thread_id=1#x": "https://a.example/w?thread_id=1&wait=true",
	} {
		if got := Services["discord"].Address(url); got != want {
			t.Errorf("%s gave %s", url, got)
		}
	}
}
