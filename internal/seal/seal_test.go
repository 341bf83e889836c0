package seal

import (
	"bytes"
	"strings"
	"testing"
)

func ring(t *testing.T, keys ...string) *Keyring {
	t.Helper()
	r, err := Parse(strings.Join(keys, ", ") + "\n")
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAValueOpensOnlyWithItsKeyForItsRowAndUnchanged(t *testing.T) {
	old, current := NewMasterKey(), NewMasterKey()
	sealed := ring(t, old).Seal([]byte("secret"), "row")
	if plain, err := ring(t, current, old).Open(sealed, "row"); err != nil || string(plain) != "secret" || bytes.Contains(sealed, plain) {
		t.Errorf("opened as %q, %v", plain, err)
	}
	if _, err := ring(t, current).Open(sealed, "row"); err == nil || !strings.Contains(err.Error(), "wrong master key") {
		t.Errorf("another key gave %v", err)
	}
	if _, err := ring(t, old).Open(sealed, "other row"); err == nil {
		t.Error("it opened for another row")
	}
	for n := range sealed {
		if _, err := ring(t, old).Open(sealed[:n], "row"); err == nil {
			t.Errorf("its first %d bytes opened", n)
		}
	}
}

func TestABadKeyIsNamedByItsPlaceAndNotShown(t *testing.T) {
	for _, bad := range []string{"", "CANARY", "CANARY==", NewMasterKey() + "CANARY"} {
		_, err := Parse(NewMasterKey() + "," + bad)
		if err == nil || !strings.Contains(err.Error(), "key 2") || strings.Contains(err.Error(), "CANARY") {
			t.Errorf("%q gave %v", bad, err)
		}
	}
}
