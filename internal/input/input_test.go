package input_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/patch"
)

type inner struct {
	Count patch.Field[int] `json:"count"`
}

type item struct {
	Event string          `json:"event"`
	Data  json.RawMessage `json:"data"`
}

type form struct {
	item
	On     bool                           `json:"on"`
	Limit  *int                           `json:"limit"`
	Rate   float64                        `json:"rate"`
	At     *time.Time                     `json:"at"`
	Names  []string                       `json:"names"`
	Labels patch.Field[map[string]string] `json:"labels"`
	Inner  patch.Field[inner]             `json:"inner"`
	Items  []item                         `json:"items"`
}

var options = input.Options{Ignore: []string{"id"}, MaxItems: 3}

func wantFault(t *testing.T, err error, field, message string) {
	t.Helper()
	got := fault.As(err)
	if got == nil || got.Field != field || !strings.Contains(got.Message, message) {
		t.Errorf("got %#v, want a fault at %q that says %q", err, field, message)
	}
}

func TestJSONFillsEachKindOfField(t *testing.T) {
	noon := time.Date(2026, 3, 25, 12, 0, 0, 0, time.UTC)
	for body, want := range map[string]form{
		"":                                      {},
		" \r\n":                                 {},
		`{"ev\u0065nt":"a\n\ud83d\ude00\\ud8"}`: {item: item{Event: "a\n😀\\ud8"}},
		`{"data":null}`:                         {item: item{Data: []byte("null")}},
		"{\"data\" : {\"z\":1,\r\n \"z\":1.10} }": {item: item{Data: []byte("{\"z\":1,\r\n \"z\":1.10}")}},
		`{"data":"\ud800\u0000"}`:                 {item: item{Data: []byte(`"\ud800\u0000"`)}},
		`{"on":true,"rate":0.5,"limit":5.0}`:      {On: true, Rate: 0.5, Limit: new(5)},
		`{"limit":1e3}`:                           {Limit: new(1000)},
		`{"limit":null,"names":null,"on":null}`:   {},
		`{"names":[]}`:                            {Names: []string{}},
		`{"at":1774440000}`:                       {At: &noon},
		`{"at":"2026-03-25T14:00:00+02:00"}`:      {At: &noon},
		`{"labels":null}`:                         {Labels: patch.Reset[map[string]string]()},
		`{"labels":{"a":"b"}}`:                    {Labels: patch.Set(map[string]string{"a": "b"})},
		`{"inner":{"count":null}}`:                {Inner: patch.Set(inner{patch.Reset[int]()})},
		`{"id":{"any":["thing"]},"on":true}`:      {On: true},
		`{"items":[{"event":"a"},{"data":0}]}`:    {Items: []item{{Event: "a"}, {Data: []byte("0")}}},
	} {
		var got form
		if err := input.JSON([]byte(body), &got, options); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v; want %+v", body, got, err, want)
		}
	}
}

func TestJSONNamesWhatIsWrong(t *testing.T) {
	for _, c := range []struct{ body, field, message string }{
		{`{"dtaa":1}`, "dtaa", "unknown field; the fields are event, data,"},
		{`{"Event":"a"}`, "Event", "unknown field"},
		{`{"":1}`, `""`, "unknown field"},
		{`{"inner":{"cuont":1}}`, "inner.cuont", "unknown field"},
		{`{"inner":{"id":1}}`, "inner.id", "unknown field"},
		{`{"items":[{},{"x":1}]}`, "items[1].x", "unknown field"},
		{`{"event":"a","\u0065vent":"b"}`, "event", "twice"},
		{`{"labels":{"a":"1","a":"2"}}`, "labels.a", "twice"},
		{`{"event":5}`, "event", "must be a string, not a number"},
		{`{"on":"true"}`, "on", "must be true or false, not a string"},
		{`{"names":"a"}`, "names", "must be a list"},
		{`{"names":["a",null]}`, "names[1]", "must be a string, not null"},
		{`{"items":[null]}`, "items[0]", "must be an object, not null"},
		{`{"labels":{"a":1}}`, "labels.a", "must be a string"},
		{`{"inner":{"count":1.5}}`, "inner.count", "whole number"},
		{`{"limit":1e400}`, "limit", "out of range"},
		{`{"rate":1e400}`, "rate", "out of range"},
		{`{"at":true}`, "at", "must be a time"},
		{`{"event":"\ud83d"}`, "event", "surrogate"},
		{`{"event":"\ude00\ud83d"}`, "event", "surrogate"},
		{`{"names":["a","b","c","d"]}`, "names", "more than 3 items"},
		{`{"on":true} {"on":true}`, "", "column 13: expected the end of the body"},
		{"{}\x00", "", "expected the end of the body"},
		{"{\n\"on\":true,\n}", "", "line 3, column 1"},
		{`{'on':true}`, "", "straight double quotes"},
		{`{"data":[1,]}`, "data", "comma too many"},
		{`{"data":01}`, "", "expected ',' or '}'"},
		{`{"data":NaN}`, "data", "expected a value"},
		{"{\"data\":\"a\nb\"}", "data", `found '\n'`},
		{`{"data":"C:\dir"}`, "data", "backslash"},
		{`{"data":{"a":`, "data", "found the end of the text"},
		{`[]`, "", "must be a JSON object"},
		{`null`, "", "must be a JSON object"},
		{`event=a&data=1`, "", "must be a JSON object"},
	} {
		t.Run(c.body, func(t *testing.T) {
			wantFault(t, input.JSON([]byte(c.body), &form{}, options), c.field, c.message)
		})
	}
}

func TestDataMayBeExactlyAsDeepAsTheLimit(t *testing.T) {
	nested := func(depth int) []byte {
		return []byte(`{"items":[{"data":` + strings.Repeat("[", depth) + strings.Repeat("]", depth) + `}]}`)
	}
	if err := input.JSON(nested(500), &form{}, options); err != nil {
		t.Error(err)
	}
	wantFault(t, input.JSON(nested(501), &form{}, options), "items[0].data", "500 levels")
	unclosed := []byte(`{"data":` + strings.Repeat(`{"a":`, 1_000_000))
	wantFault(t, input.JSON(unclosed, &form{}, options), "data", "500 levels")
}

func TestDataIsASliceOfTheBodyThatCannotOverwriteIt(t *testing.T) {
	body := []byte(`{"data":[1],"event":"a"}`)
	var got item
	if err := input.JSON(body, &got, options); err != nil {
		t.Fatal(err)
	}
	if &got.Data[0] != &body[8] || cap(got.Data) != 3 {
		t.Errorf("data is a copy, or has capacity %d", cap(got.Data))
	}
}

func encode(t testing.TB, e encoding.Encoding, text string) []byte {
	t.Helper()
	encoded, err := e.NewEncoder().Bytes([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

var unicodeForms = map[string]encoding.Encoding{
	"UTF-8":                unicode.UTF8,
	"UTF-8 with a mark":    unicode.UTF8BOM,
	"UTF-16LE":             unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	"UTF-16BE":             unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"UTF-16LE with a mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16BE with a mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
}

func TestTextReadsEveryUnicodeFormThatToolsSave(t *testing.T) {
	for name, form := range unicodeForms {
		for _, want := range []string{"{\"a\":\"é😀\uFFFD\uFEFF\"}\r\n", "\n{}", ""} {
			if got, err := input.Text(encode(t, form, want)); err != nil || string(got) != want {
				t.Errorf("%s: got %q, %v; want %q", name, got, err, want)
			}
		}
	}
}

func TestTextNamesWhatItCannotRead(t *testing.T) {
	for _, c := range []struct {
		body    []byte
		message string
	}{
		{encode(t, charmap.Windows1252, "{\n\"a\":\"café\"}"), "byte 0xE9 at line 2, column 9"},
		{encode(t, japanese.ShiftJIS, `{"a":"請求"}`), "not UTF-8"},
		{encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "{}"), "UTF-32"},
		{encode(t, utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), "{}"), "UTF-32"},
		{encode(t, utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), "{}"), "UTF-32"},
		{[]byte("\x1f\x8b\x08\x00"), "gzip"},
		{[]byte("\xff\xfe{"), "odd number of bytes"},
		{[]byte("\xff\xfe{\x00\x3d\xd8"), "half a surrogate pair"},
		{[]byte("{\"a\":\"\xf0\x9f"), "not UTF-8"},
	} {
		_, err := input.Text(c.body)
		wantFault(t, err, "", c.message)
	}
}

func TestTimeReadsTheUsualForms(t *testing.T) {
	for text, want := range map[string]string{
		"2026-03-25T10:01:45.123Z":  "2026-03-25T10:01:45.123Z",
		" 2026-03-25t10:01:45z ":    "2026-03-25T10:01:45Z",
		"2026-03-25 12:01:45+02:00": "2026-03-25T10:01:45Z",
		"2026-03-25T12:01:45 02:00": "2026-03-25T10:01:45Z",
		"2026-03-25T05:01:45-0500":  "2026-03-25T10:01:45Z",
		"2026-03-25":                "2026-03-25T00:00:00Z",
		"1774432905":                "2026-03-25T10:01:45Z",
		"1774432905.25":             "2026-03-25T10:01:45.25Z",
		"0":                         "1970-01-01T00:00:00Z",
		"0001-01-01T00:00:00Z":      "1970-01-01T00:00:00Z",
	} {
		if got, err := input.Time("since", text); err != nil || got.Format(time.RFC3339Nano) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for text, message := range map[string]string{
		"1774432905000":             "milliseconds",
		"2026-03-25T10:01:45":       "no time zone",
		"01/02/2026":                "must be a time",
		"2026-02-30":                "must be a time",
		"-5":                        "must be a time",
		"9999-12-31T23:59:59-01:00": "9999",
	} {
		_, err := input.Time("since", text)
		wantFault(t, err, "since", message)
	}
}

type filter struct {
	Limit   int       `query:"limit" minimum:"1" maximum:"250"`
	Status  string    `query:"status"`
	Since   time.Time `query:"since"`
	Require []string  `query:"require"`
}

func TestQueryFillsItsFields(t *testing.T) {
	var got filter
	err := input.Query("limit=&status=+failed&since=1970-01-01T02:00:01+02:00&require=a&require=", &got)
	want := filter{Status: "failed", Since: time.Unix(1, 0).UTC(), Require: []string{"a", ""}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestQueryNamesWhatIsWrong(t *testing.T) {
	for _, c := range []struct{ query, field, message string }{
		{"staus=failed", "staus", "the parameters are limit, status"},
		{"status=a&status=b", "status", "twice"},
		{"status=a%00", "status", "NUL"},
		{"status=%ff", "status", "UTF-8"},
		{"limit=0", "limit", "between 1 and 250"},
		{"limit=ten", "limit", "between 1 and 250"},
		{"since=yesterday", "since", "must be a time"},
		{"status=%zz", "", "cannot be read"},
		{"limit=1;status=a", "", "cannot be read"},
	} {
		wantFault(t, input.Query(c.query, &filter{}), c.field, c.message)
	}
}

func BenchmarkPublishBody(b *testing.B) {
	line := `{"sku":"A-1042","description":"Widget, large, blue","quantity":3,"price":19.99},`
	body := []byte(`{"event":"invoice.paid","data":{"lines":[` + strings.Repeat(line, 12) + `null]}}`)
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	for b.Loop() {
		text, _ := input.Text(body)
		if err := input.JSON(text, &item{}, input.Options{}); err != nil {
			b.Fatal(err)
		}
	}
}
