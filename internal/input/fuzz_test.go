package input_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
)

// encoding/json is the judge of what is JSON.
func FuzzDataIsKeptExactlyWhenItIsJSON(f *testing.F) {
	for _, seed := range []string{
		`{"z":1, "a":1.10,"z":2}`, `"a\u0000b\ud800 and eight more"`, `[-0.1e+5,true,null]`, `[1,]`, `"\x"`, "\"0123456\x1f\"", `1}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if !utf8.Valid(data) || bytes.Count(data, []byte("["))+bytes.Count(data, []byte("{")) > input.MaxDepth {
			return
		}
		var got struct {
			Data json.RawMessage `json:"data"`
		}
		err := input.JSON([]byte(`{"data":`+string(data)+`}`), &got, input.Options{})
		if valid := json.Valid(data); valid != (err == nil) {
			t.Fatalf("valid is %v, but the error is %v", valid, err)
		}
		if err == nil && !bytes.Equal(got.Data, bytes.Trim(data, " \t\r\n")) {
			t.Fatalf("kept %q", got.Data)
		}
	})
}

func FuzzBodyIsReadAsEncodingJSONReadsItOrRefused(f *testing.F) {
	f.Add([]byte(`{"event":"a\ud83d\ude00","data":{},"on":true,"limit":5,"rate":1.5,"at":"2026-01-01","names":["x"]}`))
	f.Add([]byte(`{"labels":{"a":"b"},"inner":{"count":null},"items":[{"data":1}],"id":[]}`))
	f.Add([]byte("\xff\xfe{\x00}\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		var got form
		text, err := input.Text(body)
		if err == nil {
			err = input.JSON(text, &got, options)
		}
		if err != nil {
			if fault.As(err) == nil || !utf8.ValidString(err.Error()) {
				t.Fatalf("an error unfit to show: %#v", err)
			}
			return
		}
		var want struct {
			item
			Names []string `json:"names"`
		}
		if err := json.Unmarshal(text, &want); err != nil && len(bytes.TrimSpace(text)) > 0 {
			t.Fatalf("accepted what is not JSON: %v", err)
		}
		if got.Event != want.Event || !bytes.Equal(got.Data, want.Data) || strings.Join(got.Names, ",") != strings.Join(want.Names, ",") {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func FuzzTextSurvivesEveryUnicodeForm(f *testing.F) {
	f.Add("é😀\r\n")
	f.Fuzz(func(t *testing.T, inside string) {
		want := `{"` + strings.ToValidUTF8(inside, "") + `"}`
		for name, form := range unicodeForms {
			if got, err := input.Text(encode(t, form, want)); err != nil || string(got) != want {
				t.Fatalf("%s: got %q, %v", name, got, err)
			}
		}
	})
}

func FuzzQueryGivesOnlyValuesFitForTheDatabase(f *testing.F) {
	f.Add("limit=5&status=a&since=2026-03-25T10:01:45.5+02:00&require=x")
	f.Add("since=1774432905.25")
	f.Fuzz(func(t *testing.T, query string) {
		var got filter
		if err := input.Query(query, &got); err != nil {
			if fault.As(err) == nil {
				t.Fatalf("not a fault: %v", err)
			}
			return
		}
		if got.Limit < 0 || got.Limit > 250 || fault.CheckText("", got.Status, 2000) != nil {
			t.Fatalf("let through %+v", got)
		}
		if again, err := input.Time("", got.Since.Format(time.RFC3339Nano)); !got.Since.IsZero() && (err != nil || !again.Equal(got.Since)) {
			t.Fatalf("%v reads back as %v, %v", got.Since, again, err)
		}
	})
}
