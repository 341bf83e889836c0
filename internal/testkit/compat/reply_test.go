package compat

import "testing"

func TestAReplyKeepsEveryFieldAndValue(t *testing.T) {
	const released = `{"data":[{"id":"a","big":12345678901234567890,"account":null}],"next_cursor":"c1","buckets":[1,2],
		"root":{"prefix":"p","tenant":null,"scopes":["x"],"last_used_at":null},
		"key":{"prefix":"p","tenant":"acme","scopes":["y"],"last_used_at":"noon"},
		"error":{"code":"NOT_FOUND","request_id":"r1","message":"no such thing"},"attempt":{"code":"GONE","message":"410"}}`
	compare := func(_ *testing.T, current string) []string { return Reply("GET", []byte(released), []byte(current)) }
	tryChanges(t, released, compare, map[string]change{
		"a new field":            {`"id":"a"`, `"id":"a","new":1`, ""},
		"a longer cursor":        {`"c1"`, `"c1.2"`, ""},
		"a new period":           {`[1,2]`, `[1,2,0]`, ""},
		"the operator's scopes":  {`["x"]`, `["new","x"]`, ""},
		"a first use":            {`"last_used_at":null`, `"last_used_at":"one"`, ""},
		"a later use":            {`"noon"`, `"one"`, ""},
		"a refusal's wording":    {`"r1","message":"no such thing"`, `"r2","message":"not found"`, ""},
		"a renamed field":        {`"id"`, `"ID"`, "GET .data[].id: is gone"},
		"a null that is dropped": {`,"account":null`, ``, "GET .data[].account: is gone"},
		"a last digit":           {`7890,`, `7891,`, "GET .data[].big: was 12345678901234567890 and is 12345678901234567891"},
		"another item":           {`null}],`, `null},{}],`, "GET .data: had 1 items and has 2"},
		"a list that ends early": {`"c1"`, `null`, `GET .next_cursor: was "c1" and is null`},
		"a count":                {`[1,2]`, `[1,3,0]`, "GET .buckets[]: was 2 and is 3"},
		"a lost scope":           {`["x"]`, `["new"]`, `GET .root.scopes: lost ["x"]`},
		"a tenant's new scope":   {`["y"]`, `["y","new"]`, "GET .key.scopes: had 1 items and has 2"},
		"a lost use":             {`"noon"`, `null`, `GET .key.last_used_at: was "noon" and is null`},
		"an error's code":        {`NOT_FOUND`, `MISSING`, `GET .error.code: was "NOT_FOUND" and is "MISSING"`},
		"a stored message":       {`"410"`, `""`, `GET .attempt.message: was "410" and is ""`},
	})
}
