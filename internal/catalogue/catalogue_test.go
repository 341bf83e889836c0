package catalogue

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func open(t *testing.T, d *db.DB) *Catalogue {
	pool := sandbox.New(sandbox.Config{})
	t.Cleanup(pool.Close)
	return New(d, pool)
}

func check(t *testing.T, c *Catalogue, name string, data []byte) error {
	_, err := c.Check(t.Context(), "acme", 1, func(int) (string, []byte) { return name, data })
	return err
}

func put(t *testing.T, c *Catalogue, name, schema string) (created bool) {
	t.Helper()
	_, created, err := c.Put(t.Context(), name, Definition{Schema: json.RawMessage(schema)})
	if err != nil {
		t.Fatal(err)
	}
	return created
}

func TestASchemaAppliesAtOnceHereAndSoonOnOtherNodes(t *testing.T) {
	d := pgtest.DB(t)
	here, there := open(t, d), open(t, d)
	data := []byte(`{"lines":[{"id":9007199254740993}]}`)
	if err := check(t, there, "a", data); err != nil {
		t.Fatal(err)
	}
	put(t, here, "a", `{"$schema":"http://json-schema.org/draft-07/schema#","definitions":{"id":{"maximum":9007199254740992}},
		"properties":{"lines":{"items":{"properties":{"id":{"$ref":"#/definitions/id"}}}}}}`)
	if err := check(t, here, "A", data); fault.As(err) == nil || !strings.Contains(err.Error(), "/lines/0/id") {
		t.Errorf("the refusal does not name the place: %v", err)
	}
	testkit.Eventually(t, "the other node to refuse", func() bool { return fault.Is(check(t, there, "a", data), fault.InvalidRequest) })

	if put(t, here, "A", `null`) {
		t.Error("another letter case made a second type")
	}
	if err := check(t, here, "a", data); err != nil {
		t.Errorf("without a schema: %v", err)
	}
}

func TestASchemaCannotReachAURLOrAFile(t *testing.T) {
	c := open(t, pgtest.DB(t))
	server := testkit.NewReceiver(t, nil)
	file := filepath.Join(t.TempDir(), "schema.json")
	if err := os.WriteFile(file, []byte(`{}`), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, form := range []string{`{"$ref":%q}`, `{"$schema":%q}`, `{"items":{"$dynamicRef":%q}}`, `{"$id":%q,"$ref":"other.json"}`} {
		for _, place := range []string{server.URL + "/schema.json", "file://" + filepath.ToSlash(file)} {
			schema := fmt.Sprintf(form, place)
			_, _, err := c.Put(t.Context(), "a", Definition{Schema: json.RawMessage(schema)})
			if e := fault.As(err); e == nil || e.Field != "schema" || !strings.Contains(e.Message, "reads no URL or file") {
				t.Errorf("%s gave %v", schema, err)
			}
		}
	}
	if server.Connections() != 0 {
		t.Error("the server was contacted")
	}
}

func TestABadDefinitionIsRefusedByField(t *testing.T) {
	c := open(t, pgtest.DB(t))
	for _, bad := range []struct{ field, name, description, schema, example string }{
		{field: "name", name: "a.*"},
		{field: "description", name: "a", description: "\x00"},
		{field: "schema", name: "a", schema: `{"type":"text"}`},
		{field: "schema", name: "a", schema: `7`},
		{field: "schema", name: "a", schema: `{"pattern":"("}`},
		{field: "schema", name: "a", schema: `{"enum":[1e9999999,1e9999999],"required":[1e9999999]}`},
		{field: "example", name: "a", schema: `{"minimum":0}`, example: `1e9999999`},
		{field: "example", name: "a", schema: `{"type":"object"}`, example: `[]`},
	} {
		_, _, err := c.Put(t.Context(), bad.name, Definition{bad.description, json.RawMessage(bad.schema), json.RawMessage(bad.example)})
		if e := fault.As(err); e == nil || e.Field != bad.field {
			t.Errorf("%+v gave %v", bad, err)
		}
	}
}

func TestTypesAreListedByNameAndDeleted(t *testing.T) {
	c, ctx := open(t, pgtest.DB(t)), t.Context()
	for _, name := range []string{"c", "B", "a", "d"} {
		put(t, c, name, "")
	}
	if err := c.Delete(ctx, "D"); err != nil || !fault.Is(c.Delete(ctx, "d"), fault.NotFound) {
		t.Fatalf("deleting twice: %v", err)
	}
	first, _ := c.List(ctx, page.Request{Limit: 2})
	second, _ := c.List(ctx, page.Request{Cursor: *first.NextCursor})
	if got := fmt.Sprint(first.Data[0].Name, first.Data[1].Name, second.Data[0].Name, len(second.Data)); got != "aBc1" {
		t.Errorf("listed %s", got)
	}
}

func TestPuttingTheSameDefinitionChangesNothing(t *testing.T) {
	c := open(t, pgtest.DB(t))
	stamp := func(description string) time.Time {
		stored, _, err := c.Put(t.Context(), "a", Definition{Description: description, Schema: json.RawMessage(`{}`)})
		if err != nil {
			t.Fatal(err)
		}
		return stored.UpdatedAt
	}
	if first, same, changed := stamp("one"), stamp("one"), stamp("two"); !same.Equal(first) || !changed.After(first) {
		t.Errorf("updated at %v, %v and %v", first, same, changed)
	}
}

func TestASchemaThatNoLongerCompilesAffectsOnlyItsOwnType(t *testing.T) {
	d := pgtest.DB(t)
	c := open(t, d)
	put(t, c, "fine", `{"type":"integer"}`)
	if _, err := d.Exec(t.Context(), `INSERT INTO sealpost.event_types (name, description, schema) VALUES ('broken', '', '{"type":7}')`); err != nil {
		t.Fatal(err)
	}
	names := []string{"unknown", "fine", "broken"}
	refused, err := c.Check(t.Context(), "acme", len(names), func(i int) (string, []byte) { return names[i], []byte(`1`) })
	if refused != 2 || !strings.Contains(fmt.Sprint(err), "could not be checked against the schema of broken") {
		t.Errorf("refused event %d: %v", refused, err)
	}
}
