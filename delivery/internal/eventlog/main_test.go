package eventlog_test

import (
	"os"
	"testing"

	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func keeper(r *rig.Rig) *upkeep.Keeper { return upkeep.New(upkeep.Config{DB: r.DB}) }
