package compat

import (
	"encoding/json"
	"testing"
)

func TestWhatCouldBeTypedOrSetKeepsItsMeaning(t *testing.T) {
	const released = `{"Names":["sealpost"],"Commands":[{"Names":["list","ls"],
		"Arguments":[{"Repeats":true}],
		"Flags":[
			{"Names":["--limit","-n"],"Default":"50","Variables":["SEALPOST_LIMIT"]},
			{"Names":["--format"],"Choices":["raw","json"]},
			{"Names":["--all"],"Switch":true}]}]}`
	parse := func(t *testing.T, text string) (c Command) {
		if err := json.Unmarshal([]byte(text), &c); err != nil {
			t.Fatal(err)
		}
		return c
	}
	compare := func(t *testing.T, current string) []string { return Commands(parse(t, released), parse(t, current)) }
	tryChanges(t, released, compare, map[string]change{
		"a new command":          {`"Commands":[`, `"Commands":[{"Names":["new"]},`, ""},
		"a new flag":             {`"Flags":[`, `"Flags":[{"Names":["--new"]},`, ""},
		"a rename with an alias": {`"--limit"`, `"--most","--limit"`, ""},
		"a new choice":           {`"raw"`, `"raw","csv"`, ""},
		"an optional argument":   {`{"Repeats":true}`, `{"Repeats":true},{}`, ""},
		"a command's alias":      {`,"ls"`, ``, "sealpost ls: the command is gone"},
		"a flag":                 {`--all`, `--every`, "sealpost list --all: the flag is gone"},
		"a short flag":           {`,"-n"`, ``, "sealpost list -n: the flag is gone"},
		"a default":              {`"50"`, `"20"`, `sealpost list --limit: the default was "50" and is "20"`},
		"a variable":             {`_LIMIT`, `_MOST`, "sealpost list --limit: the variable SEALPOST_LIMIT is gone"},
		"a choice":               {`"raw",`, ``, `sealpost list --format: the value "raw" is gone`},
		"choices where none was": {`"Default"`, `"Choices":["50"],"Default"`, `sealpost list --limit: now takes only ["50"]`},
		"a switch":               {`"Switch":true`, `"Switch":false`, "sealpost list --all: changed between a switch and taking a value"},
		"a flag is required":     {`"Choices"`, `"Required":true,"Choices"`, "sealpost list --format: is now required"},
		"a required new flag":    {`"Flags":[`, `"Flags":[{"Names":["--new"],"Required":true},`, "sealpost list --new: is new and required"},
		"an argument":            {`{"Repeats":true}`, ``, "sealpost list argument 1: is gone"},
		"a single argument":      {`{"Repeats":true}`, `{}`, "sealpost list argument 1: no longer takes several values"},
		"a required argument":    {`{"Repeats":true}`, `{"Repeats":true},{"Required":true}`, "sealpost list argument 2: is new and required"},
	})
}
