package upkeep_test

import (
	"cmp"
	"os"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func keeper(r *rig.Rig) *upkeep.Keeper {
	return upkeep.New(upkeep.Config{DB: r.DB, Retention: cmp.Or(r.Config.Retention, 30*24*time.Hour)})
}
