package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheClientsMatchTheDocument(t *testing.T) {
	files, err := generate()
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		got, err := os.ReadFile(filepath.Join("../..", name))
		if err != nil || strings.ReplaceAll(string(got), "\r\n", "\n") != want {
			t.Errorf("%s is behind /openapi.json; run `go run ./internal/clientgen` in the repository's root", name)
		}
	}
}

func TestARouteThatCannotBeGeneratedIsNamed(t *testing.T) {
	doc, err := served()
	if err != nil {
		t.Fatal(err)
	}
	download := doc.Paths["/v1/deliveries/export"]["get"]
	download.OperationID = "exportEvents"
	doc.Paths["/v1/events/export"] = map[string]operation{"get": download}
	if _, err := modelOf(doc); err == nil || !strings.Contains(err.Error(), "exportEvents needs a method written by hand") {
		t.Errorf("got %v", err)
	}
}

func TestTheManualListsEveryMethod(t *testing.T) {
	doc, err := served()
	if err != nil {
		t.Fatal(err)
	}
	m, err := modelOf(doc)
	if err != nil {
		t.Fatal(err)
	}
	for page, nameOf := range map[string]func(string) string{"docs/node-client.md": strings.Clone, "docs/python-client.md": snakeCase} {
		text, err := os.ReadFile(filepath.Join("../..", page))
		if err != nil {
			t.Fatal(err)
		}
		for _, call := range m.methods {
			if !strings.Contains(string(text), "`"+nameOf(call.id)+"`") {
				t.Errorf("%s lacks %s", page, nameOf(call.id))
			}
		}
	}
}
