package setting_test

import (
	"cmp"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/setting"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

var declared = setting.Of[subscriptions.Change]()

func TestEachDeclarationIsWholeAndItsLimitsHold(t *testing.T) {
	for _, s := range declared {
		sub := subscriptions.Defaults()
		set := func(text string) error {
			var change subscriptions.Change
			if wrong := s.Read(&change, text); wrong != nil {
				return wrong
			}
			return s.Apply(&sub, &change)
		}
		isNumber := s.Kind == reflect.Int || s.Kind == reflect.Float64
		if s.Doc == "" || isNumber && (s.Minimum == "" || s.Maximum == "") || s.Kind == reflect.String && len(s.Choices) < 2 {
			t.Fatalf("%s needs a doc tag, and minimum and maximum or choices", s.Name)
		}
		allowed, refused := append([]string{s.Initial}, s.Choices...), []string{"other"}
		if isNumber {
			allowed, refused = append(allowed, s.Minimum, s.Maximum), []string{"-1", s.Maximum + "0", "NaN", "x"}
		} else if s.IsSwitch() {
			allowed, refused = []string{"", "on"}, nil
		}
		for _, text := range allowed {
			if err := set(text); err != nil || s.Text(&sub) != text {
				t.Errorf("%s set to %q is %q: %v", s.Name, text, s.Text(&sub), err)
			}
		}
		for _, text := range refused {
			if err := set(text); err == nil || !strings.HasPrefix(err.Error(), s.Name+": ") {
				t.Errorf("%s set to %q gave %v", s.Name, text, err)
			}
		}
	}
}

func TestTheManualGivesEachSettingsDefaultAndLimits(t *testing.T) {
	manual := strings.NewReplacer("`", "", ",", "").Replace(string(testkit.Must(os.ReadFile("../../docs/subscriptions.md"))))
	for _, s := range declared {
		initial := cmp.Or(s.Initial, "none")
		if s.IsSwitch() {
			initial = map[string]string{"": "false", "on": "true"}[s.Initial]
		}
		row := "| " + s.Name + " | " + initial + " | " + strings.ReplaceAll(s.Limits(), ",", "")
		if !regexp.MustCompile(regexp.QuoteMeta(row) + `\D`).MatchString(manual) {
			t.Errorf("the table in docs/subscriptions.md needs a row that starts with %q", row)
		}
	}
}
