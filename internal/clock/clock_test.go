package clock

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTheTimeOfDayFollowsTheDatabase(t *testing.T) {
	for ahead, want := range map[time.Duration]time.Duration{time.Hour: time.Hour, -72 * time.Hour: -72 * time.Hour, tolerance / 2: 0} {
		synctest.Test(t, func(t *testing.T) {
			defer latest.Store(nil)
			Set(time.Now(), time.Now().Add(ahead))
			<-time.After(time.Minute)
			soon := time.Now().Add(time.Second)
			if got := time.Until(Now()); got != want || Wall(soon).Sub(soon) != want || !Local(Wall(soon)).Equal(soon) {
				t.Errorf("with the database %v ahead, Now is %v ahead and Wall %v", ahead, got, Wall(soon).Sub(soon))
			}
			if !Wall(time.Time{}).IsZero() || !Local(time.Time{}).IsZero() {
				t.Error("zero did not stay zero")
			}
		})
	}
}

func TestASlowAnswerIsNoReading(t *testing.T) {
	Set(time.Now().Add(-2*tolerance), time.Now().Add(time.Hour))
	if latest.Load() != nil {
		t.Error("it was kept")
	}
}
