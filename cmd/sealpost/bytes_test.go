package main_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/outbox"
)

// jsonText generates JSON as text, with all that decoding and encoding it again would change.
func jsonText(depth int) *rapid.Generator[string] {
	space := rapid.SampledFrom([]string{"", "", " ", "\n", "\r\n", "\t  "})
	piece := rapid.OneOf(
		rapid.SampledFrom([]string{`\u0000`, `\ud83d\ude00`, `\ud800`, `\u00E9`, `\/`, `\"`, `\\`, `\n`, "<b>&</b>", "\u2028", "\ufeff", "'", "$1"}),
		rapid.StringMatching(`[^"\\\x00-\x1f]{0,6}`))
	text := rapid.Map(rapid.SliceOfN(piece, 0, 4), func(pieces []string) string { return `"` + strings.Join(pieces, "") + `"` })
	scalar := rapid.OneOf(text, rapid.SampledFrom([]string{"null", "true", "false", "1.10", "-0", "9007199254740993", "1e400"}),
		rapid.StringMatching(`-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,20})?([eE][+-]?[0-9]{1,6})?`))
	if depth == 0 {
		return scalar
	}
	inner, key := jsonText(depth-1), rapid.OneOf(text, rapid.Just(`"z"`), rapid.Just(`"data"`))
	container := func(open, shut string, key *rapid.Generator[string]) *rapid.Generator[string] {
		return rapid.Custom(func(t *rapid.T) string {
			var members []string
			for range rapid.IntRange(0, 4).Draw(t, "members") {
				member := space.Draw(t, "space") + inner.Draw(t, "value") + space.Draw(t, "space")
				if key != nil {
					member = key.Draw(t, "key") + space.Draw(t, "space") + ":" + member
				}
				members = append(members, member)
			}
			return open + space.Draw(t, "space") + strings.Join(members, ",") + shut
		})
	}
	return rapid.OneOf(scalar, container("[", "]", nil), container("{", "}", key))
}

func inUTF16(text string) []byte {
	encoded, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+text)))
	return encoded
}

func TestAnyJSONArrivesByteForByteByEveryRoute(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database)
	acme := operator(t, node, database).NewTenant(t, "acme")
	conn, err := pgx.Connect(t.Context(), database)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	inSQL := func(kind string) func(string) string {
		return func(data string) (id string) {
			if err := conn.QueryRow(t.Context(), `SELECT sealpost.publish('acme', 'a', $1::text::`+kind+`)`, data).Scan(&id); err != nil {
				t.Fatalf("%q as %s: %v", data, kind, err)
			}
			return id
		}
	}
	routes := map[string]func(data string) (id string){
		"HTTP": func(data string) string { return acme.Publish(t, "a", data) },
		"HTTP in UTF-16": func(data string) string {
			return acme.Want(t, 202, "POST", "/v1/events", inUTF16(`{"data": `+data+` ,"event":"a"}`)).Text("id")
		},
		"a batch": func(data string) string {
			return acme.Want(t, 202, "POST", "/v1/events/batch", `{"events":[{"event":"a","data":`+data+`}]}`).Text("data.0.id")
		},
		"SQL text": inSQL("text"),
		"SQL json": inSQL("json"),
		"a Go transaction": func(data string) (id string) {
			if err := pgx.BeginFunc(t.Context(), conn, func(tx pgx.Tx) (err error) {
				id, err = outbox.Publish(t.Context(), tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(data)})
				return err
			}); err != nil {
				t.Fatalf("%q: %v", data, err)
			}
			return id
		},
	}
	wrapped, raw := testkit.NewReceiver(t, nil), testkit.NewReceiver(t, nil)
	wrappedID := acme.Subscribe(t, wrapped.URL, object{"filter": "data != 'parsed, and still untouched'"}).Text("id")
	acme.Subscribe(t, raw.URL, object{"format": "raw"})

	published, generator := map[string]string{}, jsonText(3)
	for seed := range 100 {
		data := generator.Example(seed)
		for _, publish := range routes {
			published[publish(data)] = data
		}
	}
	wrapped.Wait(t, len(published))
	waitUntilNonePending(t, database)
	acme.Want(t, 202, "POST", "/v1/webhooks/"+wrappedID+"/replay", object{"since": "2020-01-01", "statuses": []string{"succeeded"}})

	check := func(where, id string, got []byte) {
		t.Helper()
		if want, ok := published[id]; !ok || string(got) != want {
			t.Fatalf("%s: got %q, want %q", where, got, want)
		}
	}
	for _, r := range raw.Wait(t, len(published)) {
		check("raw", r.EventID(), r.Body)
	}
	for i, r := range wrapped.Wait(t, 2*len(published)) {
		_, data, _ := bytes.Cut(r.Body, []byte(`Z","data":`))
		check("envelope", r.EventID(), bytes.TrimSuffix(data, []byte("}")))
		if i%20 != 0 {
			continue
		}
		if payload := acme.Want(t, 200, "GET", "/v1/deliveries/"+r.Header.Get("X-Ariftly-Delivery"), nil).Text("payload"); payload != string(r.Body) {
			t.Fatalf("the log has %q, and %q was sent", payload, r.Body)
		}
	}
	for _, list := range []string{"/v1/events", "/v1/events/feed"} {
		for seen, cursor := 0, ""; seen < len(published); {
			var page struct {
				Data []struct {
					ID   string
					Data json.RawMessage
				}
				Next string `json:"next_cursor"`
			}
			if err := json.Unmarshal(acme.Want(t, 200, "GET", fmt.Sprint(list, "?limit=250&cursor=", cursor), nil).Body, &page); err != nil || len(page.Data) == 0 {
				t.Fatalf("%s ended after %d events: %v", list, seen, err)
			}
			for _, event := range page.Data {
				check(list, event.ID, event.Data)
			}
			seen, cursor = seen+len(page.Data), page.Next
		}
	}
}
