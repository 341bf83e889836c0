package compat

import (
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
)

// releasedTree holds files, each under a line with "== " and its name.
const releasedTree = `
== migrations/sql/00001_a.sql
CREATE TABLE a ();
== migrations/sql/00002_b.sql
CREATE TABLE b ();
== sdk/node/package.json
{"exports":{".":{"import":"./dist/esm/index.js"},"./package.json":"./package.json"}}
== sdk/node/src/index.ts
export {
  type Envelope,
  check as verify,
} from "./verifier.js";
export async function sign() {}
== sdk/python/sealpost/__init__.py
__all__ = [
    "Verifier",
]
== sdk/python/sealpost/testing.py
__all__ = ["event_body"]
== sdk/python/sealpost/_private.py
__all__ = ["helper"]
`

func tree(text string) fs.FS {
	files := fstest.MapFS{}
	for _, file := range strings.Split(text, "\n== ")[1:] {
		name, content, _ := strings.Cut(file, "\n")
		files[name] = &fstest.MapFile{Data: []byte(content)}
	}
	return files
}

func TestMigrationsAreOnlyAddedAtTheEnd(t *testing.T) {
	compare := func(t *testing.T, current string) []string {
		breaks, err := Migrations(Release{LastMigration: 2}, tree(releasedTree), tree(current))
		if err != nil {
			t.Fatal(err)
		}
		return breaks
	}
	tryChanges(t, releasedTree, compare, map[string]change{
		"a later one":    {"b ();", "b ();\n== migrations/sql/00003_c.sql\n", ""},
		"an earlier one": {"b ();", "b ();\n== migrations/sql/00002_c.sql\n", "migrations/sql/00002_c.sql: a new migration needs a number above 2"},
		"one byte":       {"a ();", "a (); ", "migrations/sql/00001_a.sql: a released migration was edited; put the change in a new file"},
		"a renumbering":  {"00002", "00003", "migrations/sql/00002_b.sql: a released migration is gone"},
	})
	if _, err := Migrations(Release{LastMigration: 3}, tree(releasedTree), tree(releasedTree)); err == nil {
		t.Error("a release that is listed with the wrong last migration was accepted")
	}
}

func TestTheReceiverPackagesKeepTheirNames(t *testing.T) {
	compare := func(t *testing.T, current string) []string {
		breaks, err := Exports(tree(releasedTree), tree(current))
		if err != nil {
			t.Fatal(err)
		}
		return breaks
	}
	tryChanges(t, releasedTree, compare, map[string]change{
		"a new name":         {`"Verifier",`, `"Client", "Verifier",`, ""},
		"an inner name":      {"check as", "test as", ""},
		"a private module":   {"helper", "other", ""},
		"a Node type":        {"type Envelope,", "", `Node "." Envelope: is no longer exported`},
		"a Node alias":       {" as verify", "", `Node "." verify: is no longer exported`},
		"a Node declaration": {"export async", "async", `Node "." sign: is no longer exported`},
		"a Python name":      {`"Verifier",`, "", "Python sealpost.Verifier: is no longer exported"},
		"a Python module":    {"testing.py", "_testing.py", "Python sealpost.testing.event_body: is no longer exported"},
	})
}
