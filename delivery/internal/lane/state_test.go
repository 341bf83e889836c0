package lane

import (
	"fmt"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAStateSavedUnderAClockThatRanAheadHoldsNothingUp(t *testing.T) {
	ahead := func(d time.Duration) string { return time.Now().Add(72*time.Hour + d).Format(time.RFC3339Nano) }
	times := fmt.Sprintf(`"started_at":%q,"probe_at":%q,"probe_gap":%d`, ahead(0), ahead(time.Minute), time.Minute)
	for text, held := range map[string]bool{
		`{` + times + `}`: false,
		fmt.Sprintf(`{%s,"held_until":%q,"saved_at":%q}`, times, ahead(time.Minute), ahead(0)): true,
	} {
		s := testkit.Must(decodeState([]byte(text)))
		if time.Until(s.StartedAt) > 0 || time.Until(s.ProbeAt) > time.Minute || time.Until(s.HeldUntil) > time.Minute || time.Now().Before(s.HeldUntil) != held {
			t.Errorf("%s was read as %+v", text, s)
		}
	}
}
