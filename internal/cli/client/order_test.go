package client_test

import (
	"strings"
	"testing"
)

func TestAnOrderingKeyComesFromAFlagOrAFile(t *testing.T) {
	s := newShell(t)
	id := s.run("publish", "--event", "a", "--data", "1", "--ordering-key", "order\x1b[2J1", "--json").Text("id")
	s.run("events", "show", id, "--json").has("ordering_key", "order\x1b[2J1")
	if shown := s.run("events", "show", id).says("Ordering key", "[2J1"); strings.Contains(string(shown.Body), "\x1b") {
		t.Errorf("the key can control a terminal: %q", shown.Body)
	}

	// The events differ only in their keys, so each is new although the other was published from a file.
	for _, key := range []string{"one", "two"} {
		file := s.file(`{"event":"a","data":1,"ordering_key":"` + key + `"}`)
		s.run("publish", "--file", file).says("Published 1 event.")
		s.run("publish", "--file", file).says("1 had been published before")
		s.run("events", "list", "--json").has("data.0.ordering_key", key)
		s.exits(2, "publish", "--file", file, "--ordering-key", "k").says("--ordering-key")
	}
}
