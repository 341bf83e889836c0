package client

import (
	"slices"
	"strings"
	"testing"
)

func TestLengthsOfTime(t *testing.T) {
	for text, want := range map[string]span{"0": 0, "90": 90, "15m": 900, "1h30m": 5400, " 1.5 D": 129600, "2w": 1209600, "0.1s": 1} {
		var got span
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1h", "5ms", "1h30", "1 2", "1e3", "1month", "99999w"} {
		if new(span).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestReceiversAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"3000": "http://localhost:3000", ":3000/a": "http://localhost:3000/a", " app.test/a?b=http://c ": "http://app.test/a?b=http://c",
		"127.0.0.1:80": "http://127.0.0.1:80", "https://[::1]/%2f": "https://[::1]/%2f",
	} {
		if got, err := receiverURL(text); err != nil || got.String() != want {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func FuzzFlagsAreReadOrRefused(f *testing.F) {
	for _, seed := range []string{"1h30m", "2026-03-25", "--url x --json keys list", "a=b:c", ":80/a"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var length span
		if length.UnmarshalText([]byte(text)) == nil && length.duration() < 0 {
			t.Errorf("the span is %d", length)
		}
		if at, err := readTime(text, -1); err == nil && at.IsZero() {
			t.Error("a time was given and is taken for none")
		}
		if target, err := receiverURL(text); err == nil && !strings.HasPrefix(target.String(), "http") {
			t.Errorf("the receiver is %s", target)
		}
		if values, err := pairs("header", ":=", []string{text}); err == nil && len(values) != 1 {
			t.Errorf("the pairs are %v", values)
		}
		args := strings.Split(text, " ")
		if moved := CommandFirst(args); !slices.Equal(slices.Sorted(slices.Values(moved)), slices.Sorted(slices.Values(args))) {
			t.Errorf("%q became %q", args, moved)
		}
	})
}
