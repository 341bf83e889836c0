package api_test

import (
	"os"
	"strings"
	"testing"
)

func TestTheManualListsEachRouteWithItsScope(t *testing.T) {
	manual, err := os.ReadFile("../../docs/api.md")
	check(t, err)
	for _, op := range theSpec().operations() {
		scope := "`" + op.scope + "`"
		if op.scope == "" {
			scope = "any key"
		}
		if row := "| `" + op.method + " " + op.path + "` | " + scope + " |"; !op.public && !strings.Contains(string(manual), row) {
			t.Errorf("docs/api.md lacks the row %s", row)
		}
	}
}
