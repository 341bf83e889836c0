package api_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const schemas = "components.schemas."

// eachObject calls fn for every object in a JSON value, with its path.
func eachObject(path string, value any, fn func(string, object)) {
	switch value := value.(type) {
	case object:
		fn(path, value)
		for name, part := range value {
			eachObject(path+"."+name, part, fn)
		}
	case []any:
		for _, part := range value {
			eachObject(path, part, fn)
		}
	}
}

func TestEachListOfWordsIsWrittenOnceAndUsedByName(t *testing.T) {
	names, used := map[string]string{}, map[string]bool{}
	for _, part := range []string{"components", "paths", "webhooks"} {
		eachObject(part, theSpec().document.Value(part), func(path string, schema object) {
			if ref, ok := schema["$ref"].(string); ok {
				used[strings.TrimPrefix(ref, "#/components/schemas/")] = true
			}
			if schema["enum"] == nil {
				return
			}
			name, words := strings.TrimPrefix(path, schemas), fmt.Sprint(schema["enum"])
			if strings.Contains(name, ".") {
				t.Errorf("%s spells out %s", path, words)
			} else if names[words] != "" {
				t.Errorf("%s and %s are both %s; give their fields one enumName", name, names[words], words)
			}
			names[words] = name
		})
	}
	for name := range theSpec().document.Value("components.schemas").(object) {
		if !used[name] {
			t.Errorf("nothing refers to %s", name)
		}
	}
}

func TestNoStatusScopeOrCodeIsAnyText(t *testing.T) {
	closed := regexp.MustCompile(`\.properties\.(status|statuses\.items|scopes\.items|required_scope|code|format|plan|environment|scheme)$`)
	checked := 0
	eachObject("", theSpec().document.Value("components.schemas"), func(path string, schema object) {
		if closed.MatchString(path) && !strings.HasPrefix(path, ".OAuth2") { // those scopes are the receiver's
			checked++
			if strings.Contains(fmt.Sprint(schema["type"]), "string") {
				t.Errorf("%s takes any text", path)
			}
		}
	})
	if checked < 30 {
		t.Errorf("found only %d such fields", checked)
	}
	if scopes := theSpec().document.Value(schemas + "Scope.enum").([]any); !slices.Contains(scopes, "tasks:write") {
		t.Errorf("%v lacks the installation's own scopes", scopes)
	}
}

func TestTheSecretIsPromisedOnCreateAndAbsentElsewhere(t *testing.T) {
	document := theSpec().document
	created := document.Text("paths./v1/webhooks.post.responses.201.content.application/json.schema.$ref")
	required, _ := document.Value(strings.ReplaceAll(created[2:], "/", ".") + ".required").([]any)
	if !slices.Contains(required, "secret") || !slices.Contains(required, "id") {
		t.Errorf("%s promises %v", created, required)
	}
	if document.Value(schemas+"Subscription.properties.id") == nil || document.Value(schemas+"Subscription.properties.secret") != nil {
		t.Errorf("a fetched subscription is %v", document.Value(schemas+"Subscription.properties"))
	}
	if got := document.Text(schemas + "FeedPage.properties.next_cursor.type"); got != "string" {
		t.Errorf("the feed's cursor may be null: %q", got)
	}
}

func TestTheDocumentHasEachAttemptErrorOfTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/log.md")
	check(t, err)
	_, table, _ := strings.Cut(string(manual), "| `error.code` |")
	table, _, _ = strings.Cut(table, "\n\n")
	codes := regexp.MustCompile("(?m)(?:^\\| |`, )`([A-Z_]+)").FindAllStringSubmatch(table, -1)
	if len(codes) < 19 {
		t.Fatalf("found only %d codes", len(codes))
	}
	for _, code := range codes {
		if !slices.Contains(theSpec().document.Value(schemas+"AttemptErrorCode.enum").([]any), any(code[1])) {
			t.Errorf("the enum tag of eventlog.AttemptError lacks %s", code[1])
		}
	}
}
