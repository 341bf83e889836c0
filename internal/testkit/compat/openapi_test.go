package compat

import "testing"

const releasedDocument = `{
"paths":{"/things/{id}":{"put":{
	"security":[{"apiKey":["things:write"]}],
	"parameters":[
		{"in":"path","name":"id","required":true,"schema":{"type":"string"}},
		{"in":"query","name":"limit","schema":{"type":"integer","minimum":1,"maximum":250,"default":50}}],
	"requestBody":{"content":{"application/json":{"schema":{"$ref":"#/components/schemas/Input"}}}},
	"responses":{
		"200":{"headers":{"X-Request-ID":{"required":true,"schema":{"type":"string"}}},
			"content":{"application/json":{"schema":{"$ref":"#/components/schemas/Thing"}}}},
		"409":{"$ref":"#/components/responses/409"}}}}},
"components":{"responses":{"409":{"description":"CONFLICT, LIMIT_REACHED"}},"schemas":{
	"Input":{"type":"object","additionalProperties":false,"required":["event"],"properties":{
		"event":{"type":"string","minLength":1,"pattern":"^[A-Za-z0-9_:.-]{1,200}$"},
		"plan":{"type":["string","null"],"enum":["free","pro",null]},
		"tags":{"type":"array","items":{"type":"string","maxLength":20}},
		"since":{"anyOf":[{"type":"string","format":"date-time"},{"type":"string","format":"date"},{"type":"number"}]},
		"created_at":{"readOnly":true}}},
	"Thing":{"type":"object","required":["count","status"],"properties":{
		"count":{"type":"integer"},
		"status":{"type":"string","enum":["active","paused"]},
		"at":{"type":["string","null"],"format":"date-time"},
		"labels":{"type":"object","additionalProperties":{"type":"string"}},
		"parent":{"anyOf":[{"$ref":"#/components/schemas/Thing"},{"type":"null"}]}}}}}}`

func compareDocument(t *testing.T, current string) []string {
	breaks, err := OpenAPI([]byte(releasedDocument), []byte(current))
	if err != nil {
		t.Fatal(err)
	}
	return breaks
}

const namePattern = `"pattern":"^[A-Za-z0-9_:.-]{1,200}$"`

func TestAWiderAPIIsNoBreak(t *testing.T) {
	tryChanges(t, releasedDocument, compareDocument, map[string]change{
		"a new route":                 {`"paths":{`, `"paths":{"/new":{"get":{}},`, ""},
		"a renamed schema":            {`Thing"`, `Item"`, ""},
		"a new field":                 {`"properties":{`, `"properties":{"new":{"type":"string"},`, ""},
		"a new guarantee":             {`["count","status"]`, `["count","status","at"]`, ""},
		"a new parameter":             {`"parameters":[`, `"parameters":[{"in":"query","name":"q"},`, ""},
		"a higher limit":              {`250`, `500`, ""},
		"a length in place of a rule": {namePattern, `"maxLength":200`, ""},
		"a wider pattern":             {namePattern, `"pattern":"^[^*]{1,200}$"`, ""},
		"a new value to send":         {`"pro",`, `"pro","team",`, ""},
		"a new value to read":         {`"paused"`, `"paused","new"`, ""},
		"any number for an integer":   {`"integer","minimum"`, `"number","minimum"`, ""},
		"an ignored field gets a use": {`{"readOnly":true}`, `{"type":"string"}`, ""},
		"a reply is never null":       {`["string","null"],"format"`, `"string","format"`, ""},
		"a new error code":            {`CONFLICT,`, `CONFLICT, TOO_LATE,`, ""},
	})
}

func TestANarrowerRequestIsABreak(t *testing.T) {
	const limit = "PUT /things/{id} query parameter limit: "
	tryChanges(t, releasedDocument, compareDocument, map[string]change{
		"a route":              {`"put"`, `"post"`, "PUT /things/{id}: the route is gone"},
		"a scope":              {`"things:write"`, `"things:write","more"`, `PUT /things/{id}: {"apiKey":["things:write"]} is no longer enough to call it`},
		"a parameter":          {`"limit"`, `"size"`, limit + "is gone"},
		"a required parameter": {`"limit",`, `"limit","required":true,`, limit + "is now required"},
		"a maximum":            {`250`, `100`, limit + "maximum was 250 and is 100"},
		"a minimum":            {`"minimum":1`, `"minimum":2`, limit + "minimum was 1 and is 2"},
		"a default":            {`"default":50`, `"default":20`, limit + "the default was 50 and is 20"},
		"a type":               {`"integer","minimum"`, `"string","minimum"`, limit + "no longer takes integer"},
		"a required body":      {`"requestBody":{`, `"requestBody":{"required":true,`, "PUT /things/{id} body: is now required"},
		"a field":              {`"tags"`, `"labels"`, "Input.tags: is gone"},
		"a required field":     {`["event"]`, `["event","plan"]`, "Input.plan: is now required"},
		"an ignored field":     {`"tags":{`, `"tags":{"readOnly":true,`, "Input.tags: is now ignored"},
		"null":                 {`["string","null"],"enum"`, `"string","enum"`, "Input.plan: no longer takes null"},
		"a value":              {`"free",`, ``, `Input.plan: the value "free" is gone`},
		"a new list of values": {`"maxLength":20`, `"enum":["a"]`, `Input.tags[]: now takes only ["a"]`},
		"a new limit":          {`"array",`, `"array","maxItems":5,`, "Input.tags: maxItems was null and is 5"},
		"an item's length":     {`"maxLength":20`, `"maxLength":10`, "Input.tags[]: maxLength was 20 and is 10"},
		"a new pattern":        {`"maxLength":20`, `"pattern":"^a"`, "Input.tags[]: must now match ^a"},
		"a character":          {`_:.-]`, `_.-]`, `Input.event: no longer takes ":" (1 characters)`},
		"an alternative":       {`{"type":"string","format":"date"},`, ``, "Input.since: must now be a date-time"},
	})
}

func TestALengthThatOnlyThePatternAllowedIsKept(t *testing.T) {
	old := object{"type": "string", "pattern": "^(a|b)+c?$", "maxLength": 2000.0}
	if breaks := limits("name", old, object{"type": "string", "maxLength": 200.0}); len(breaks) != 1 {
		t.Errorf("got %q", breaks)
	}
}

func TestAWeakerReplyIsABreak(t *testing.T) {
	const reply = "PUT /things/{id} reply 200"
	tryChanges(t, releasedDocument, compareDocument, map[string]change{
		"a status":           {`"200"`, `"201"`, reply + ": is gone"},
		"a header":           {`X-Request-ID`, `X-Trace`, reply + " header X-Request-ID: is gone"},
		"an optional header": {`{"required":true,"schema"`, `{"schema"`, reply + " header X-Request-ID: is no longer guaranteed"},
		"an error code":      {`, LIMIT_REACHED`, ``, "reply 409: the error code LIMIT_REACHED is gone"},
		"a renamed field":    {`"count"`, `"total"`, "Thing.count: is gone"},
		"an optional field":  {`["count","status"]`, `["count"]`, "Thing.status: is no longer guaranteed"},
		"a type":             {`{"type":"integer"}`, `{"type":"number"}`, "Thing.count: may now be number"},
		"null":               {`{"type":"integer"}`, `{"type":["integer","null"]}`, "Thing.count: may now be null"},
		"a value":            {`,"paused"`, ``, `Thing.status: the value "paused" is gone`},
		"a format":           {`"null"],"format":"date-time"`, `"null"]`, "Thing.at: is no longer a date-time"},
		"a map's values":     {`"additionalProperties":{"type":"string"}`, `"additionalProperties":{}`, "Thing.labels[]: may now be any value"},
	})
}

func TestADocumentWithoutRoutesIsRefused(t *testing.T) {
	if _, err := OpenAPI([]byte(`{}`), []byte(releasedDocument)); err == nil {
		t.Error("nothing was compared, and that passed")
	}
}
