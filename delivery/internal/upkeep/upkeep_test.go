package upkeep_test

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestAChoreThatRunsOutOfTimeIsLogged(t *testing.T) {
	var log bytes.Buffer
	d := pgtest.DB(t)
	k := upkeep.New(upkeep.Config{DB: d, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var turns int
	upkeep.Repeat(k, ctx, time.Millisecond, "slow", func(ctx context.Context) error {
		if turns++; turns == 2 {
			stop()
		}
		ctx, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
		defer cancel()
		_, err := d.Exec(ctx, `SELECT pg_sleep(3600)`)
		return err
	})
	if got := log.String(); strings.Count(got, "ran out of time") != 1 || !strings.Contains(got, "chore=slow") {
		t.Errorf("the log is %q", got)
	}
}
