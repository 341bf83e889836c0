package api

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/patch"
)

// describedWith returns the schemas of the API once it has one more route, as JSON.
func describedWith[Body, Reply any](t *testing.T) map[string]string {
	gate, err := access.New(nil, nil, access.Config{})
	if err != nil {
		t.Fatal(err)
	}
	h := New(Config{Access: gate})
	handle(h, "PUT /v1/lamp", access.AnyKey, operation{id: "putLamp"}, func(*request, none, Body) (reply Reply, err error) { return })
	described := map[string]string{}
	for name, schema := range h.openAPI().Components.Schemas.Map() {
		text, _ := json.Marshal(schema)
		described[name] = strings.ReplaceAll(string(text), schemaPrefix, "")
	}
	return described
}

func TestANewTypeIsDescribedFromItsTagsAlone(t *testing.T) {
	type bulb struct {
		Colours []string `json:"colours" enum:"red,green" nullable:"false"`
	}
	type lamp struct {
		Mode string `json:"mode"`
		Bulb bulb   `json:"bulb"`
	}
	type lampChange struct {
		Mode patch.Field[string] `json:"mode" choices:"on,off"`
		Bulb patch.Field[bulb]   `json:"bulb"`
	}
	described := describedWith[lampChange, lamp](t)
	for name, want := range map[string]string{
		"LampMode":    `{"enum":["on","off"],"type":"string"}`,
		"Lamp":        `{"properties":{"bulb":{"$ref":"Bulb"},"mode":{"$ref":"LampMode"}},"required":["mode","bulb"],"type":"object"}`,
		"Bulb":        `{"properties":{"colours":{"items":{"$ref":"BulbColours"},"type":"array"}},"required":["colours"],"type":"object"}`,
		"BulbInput":   `{"additionalProperties":false,"properties":{"colours":{"items":{"$ref":"BulbColours"},"type":["array","null"]}},"type":"object"}`,
		"PutLampBody": `{"additionalProperties":false,"properties":{"bulb":{"anyOf":[{"$ref":"BulbInput"},{"type":"null"}]},"mode":{"anyOf":[{"$ref":"LampMode"},{"type":"null"}]}},"type":"object"}`,
	} {
		if described[name] != want {
			t.Errorf("%s is %s, want %s", name, described[name], want)
		}
	}
}

func TestTwoListsOfWordsCannotShareAName(t *testing.T) {
	type lamp struct {
		Plan string `json:"plan" enum:"dim,bright" enumName:"TenantPlan"`
	}
	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "makes TenantPlan the words [dim bright]") {
			t.Errorf("got %s", cause)
		}
	}()
	describedWith[none, lamp](t)
}
