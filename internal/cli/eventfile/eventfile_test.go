package eventfile

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/sdk"
)

func dataOf(file io.Reader, legacy encoding.Encoding) (data []string, _ error) {
	for entry, err := range Read(file, legacy) {
		if err != nil {
			return data, err
		}
		data = append(data, string(entry.Data))
	}
	return data, nil
}

func encoded(e encoding.Encoding, text string) string {
	text, _ = e.NewEncoder().String(text)
	return text
}

const (
	firstData = `{"z":1, "a":1.10,"z":"é😀}\"\\"}`
	first     = `{"event":"a","data":` + firstData + `}`
	second    = `{ "data" : [{"events":[]}] , "event":"b", "account":null, "id":"evt_1" }`
)

func TestEveryLayoutAndEncodingGivesTheSameEvents(t *testing.T) {
	for _, layout := range []string{
		first + "\n" + second, first + "\r\n\r\n" + second + "\r\n\x1a", first + "\r" + second, first + ",\n" + second + ",\n",
		"\n[" + first + ",\n  " + second + "]\n", `{ "events": [` + first + "," + second + "] }", first + "\n\ufeff" + second,
		"\x1e" + first + "\n\x1e" + second,
		`{"data":[` + first + "," + second + `],"next_cursor":null}`, `{ "next_cursor": "a", "data": [` + first + "," + second + "] }",
		`{"data":[],"next_cursor":"a"}` + "\n{\n \"data\": [\n" + first + "\n ],\n \"next_cursor\": \"b\"\n}\n" + second,
	} {
		var zipped bytes.Buffer
		zipper := gzip.NewWriter(&zipped)
		io.WriteString(zipper, layout)
		zipper.Close()
		files := []string{layout, "\ufeff" + layout, zipped.String()}
		for _, e := range slices.Concat(unicode.All, utf32.All) {
			files = append(files, encoded(e, layout))
		}
		for _, file := range files {
			got, err := dataOf(iotest.OneByteReader(strings.NewReader(file)), nil)
			if err != nil || !slices.Equal(got, []string{firstData, `[{"events":[]}]`}) {
				t.Errorf("%q gives %q, %v", file, got, err)
			}
		}
	}
}

func TestAnEventWhoseDataListsEventsIsNoPage(t *testing.T) {
	for _, data := range []string{"[" + first + "]", `{"data":[` + first + `],"next_cursor":null}`} {
		for _, file := range []string{`{"data":` + data + `,"event":"b"}`, `{"event":"b","data":` + data + `}`} {
			if got, err := dataOf(strings.NewReader(file), nil); err != nil || !slices.Equal(got, []string{data}) {
				t.Errorf("%s gives %q, %v", file, got, err)
			}
		}
	}
}

func TestAPageMayBeLargerThanAnyEvent(t *testing.T) {
	member := `{"id":"evt_1","event":"a","data":"` + strings.Repeat("x", longestEvent/4) + `"}`
	page := "{\"data\":[\n" + strings.Repeat(member+",\n", 4) + first + "\n],\"next_cursor\":null}\n"
	if got, err := dataOf(strings.NewReader(page), nil); err != nil || len(got) != 5 || got[4] != firstData {
		t.Errorf("%d events, %v", len(got), err)
	}
}

func TestALegacyEncodingMustBeNamed(t *testing.T) {
	file := encoded(charmap.Windows1252, `{"event":"a","data":"€é"}`)
	if _, err := dataOf(strings.NewReader(file), nil); err == nil || !strings.Contains(err.Error(), "--encoding") {
		t.Errorf("got %v", err)
	}
	for name, want := range map[string][]string{"CP1252": {`"€é"`}, "latin-1": {`"€é"`}, "shift-jis": nil} {
		legacy, err := Encoding(name)
		if got, _ := dataOf(strings.NewReader(file), legacy); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %q, %v", name, got, err)
		}
	}
}

func TestABadLineIsNamed(t *testing.T) {
	const good = `{"event":"a","data":1}` + "\r\n"
	wide := func(text string) string { return encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), text) }
	for file, want := range map[string]string{
		good + `{"event":"a","data":1` + "\n" + good:                               "line 2: invalid JSON at line 3, column 1",
		good + `{"event":"a","data":"open` + "\n" + good:                           "line 2: data: invalid JSON at line 2",
		good + "\n" + ` {"event":"a","data":tru}`:                                  "line 3 (event 2): data: invalid JSON at line 3, column 22",
		good + `{"event":"a","dtaa":1}`:                                            "line 2: dtaa: unknown field",
		good + `{"event":"a"}`:                                                     "line 2: data: is required",
		good + `{"event":"a*b","data":1}`:                                          "line 2: event: ",
		good + `{"event":"a","data":1,"account":""}`:                               "line 2: account: ",
		good + `{"event":"a","data":1,"ordering_key":" "}`:                         "line 2: ordering_key: cannot be blank",
		good + `{"event":"a","data":1,"ordering_key":7}`:                           "line 2: ordering_key: ",
		good + `{"event":"a","data":1,"tags":["a"," "]}`:                           "line 2: tags",
		good + `{"event":"a","data":1,"tags":"a"}`:                                 "line 2: tags: ",
		good + "event,data\n":                                                      `line 2: expected an event such as {"event":"invoice.paid","data":{}}, found "event,data"`,
		"{\"data\":[\n" + good + `, {"event":"a","data":tru}],"next_cursor":null}`: "line 3 (event 2): data: invalid JSON at line 3, column 23",
		good + `{"data":[` + good:                                                  "line 2: data",
		`{"events":[` + good + `],"more":1}`:                                       "line 2: only next_cursor can follow",
		good + `{"event":"a","data":1,"id":1,"event_id":2}`:                        "line 2: event_id: is another name",
		"[" + good: "line 2: the file ends before its list is closed",
		wide(good+`{"event":"a","data":"`) + "\x00\xd8" + wide(`x"}`): "line 2: is not valid Unicode",
		good + `{"data":"` + strings.Repeat("x", longestEvent):        "line 2: the event is larger than 16 MiB",
	} {
		if got, err := dataOf(strings.NewReader(file), nil); len(got) != 1 || err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.80q gives %q and %v, want %s", file, got, err, want)
		}
	}
	for file, empty := range map[string]bool{"": true, "\ufeff\n": true, "[]": false} {
		if got, err := dataOf(strings.NewReader(file), nil); got != nil || (err != nil) != empty {
			t.Errorf("%q gives %q, %v", file, got, err)
		}
	}
}

func TestKeysAreTheSameOnceTheyNoLongerFitInMemory(t *testing.T) {
	roomy, tight := NewKeys(""), NewKeys("")
	defer tight.Close()
	tight.room = 4
	random, seen := rand.New(rand.NewPCG(1, 2)), map[string]bool{}
	for range 5000 {
		event := Entry{NewEvent: sdk.NewEvent{Event: "a", Account: strconv.Itoa(random.IntN(2)), Data: []byte(strconv.Itoa(random.IntN(700)))}}
		want, _ := roomy.Next(event)
		if got, err := tight.Next(event); err != nil || got != want || seen[got] {
			t.Fatalf("got %s, %v, want a first %s", got, err, want)
		}
		seen[want] = true
	}
	if len(tight.counts) != 4 || len(tight.tables) < 3 {
		t.Errorf("%d counts in memory and %d tables", len(tight.counts), len(tight.tables))
	}
}

// A change here would make a new version send a half-published file again.
func TestKeysNeverChange(t *testing.T) {
	key, _ := NewKeys("").Next(Entry{NewEvent: sdk.NewEvent{Event: "a", Data: []byte(`[1, 2]`)}})
	if key != "file:2f7df476ce14c5cf6e3e2528d0262ee5:1" {
		t.Errorf("got %s", key)
	}
}

func FuzzAFileGivesValidEventsAndTheirDataUntouched(f *testing.F) {
	for _, seed := range []string{firstData, first + second, "[" + first + "]", "\xff\xfe{\x00\x00\xd8", `{"events":[{}]}`, "\x1f\x8b"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		found, _ := dataOf(bytes.NewReader(text), nil)
		for _, data := range found {
			if !json.Valid([]byte(data)) || !utf8.ValidString(data) {
				t.Errorf("gives the data %q", data)
			}
		}
		if !utf8.Valid(text) || input.Value(text) != nil {
			return
		}
		event, want := `{"event":"a","data":`+string(text)+"}", strings.TrimSpace(string(text))
		for _, file := range []string{event + "\n" + event, encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "["+event+","+event+"]")} {
			if got, err := dataOf(strings.NewReader(file), nil); err != nil || !slices.Equal(got, []string{want, want}) {
				t.Errorf("%q gives %q, %v", file, got, err)
			}
		}
	})
}
