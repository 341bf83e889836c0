package db_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

// occupy takes every connection of the pool, calls before, and then runs a statement on each while
// the pool is watched. It returns the statements' errors.
func occupy(t *testing.T, d *db.DB, before func(), sql string) (errs []error) {
	t.Helper()
	size := int(d.Stat().MaxConns())
	start, ended := make(chan struct{}), make(chan error, size)
	ctx, stop := context.WithCancel(t.Context())
	var all sync.WaitGroup
	defer all.Wait()
	defer stop()
	for range size {
		conn := testkit.Must(d.Acquire(ctx))
		all.Go(func() {
			defer conn.Release()
			<-start
			_, err := conn.Exec(ctx, sql)
			ended <- err
		})
	}
	before()
	close(start)
	all.Go(func() { d.Watch(ctx) })
	for range size {
		errs = append(errs, testkit.Receive(t, "a statement to end", ended))
	}
	return errs
}

func TestAFullPoolThatGoesSilentIsLeftBeforeAnyDeadline(t *testing.T) {
	t.Parallel()
	server := pgtest.Server(t)
	admin := open(t, server.URL("postgres"), db.Options{})
	exec(t, admin, `CREATE ROLE small LOGIN CONNECTION LIMIT 10`)
	for name, onServer := range map[string]string{
		"idle": `SELECT`,
		"gone": `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'small'`,
	} {
		t.Run("the server's processes are "+name, func(t *testing.T) {
			link := testkit.Must(localdb.NewLink(server))
			defer link.Close()
			d := open(t, link.URL("postgres")+"&user=small", db.Options{Deadline: time.Hour})
			for _, err := range occupy(t, d, func() { link.Silence(); exec(t, admin, onServer) }, `SELECT`) {
				if !db.Unavailable(err) {
					t.Errorf("a statement ended with %v", err)
				}
			}
			exec(t, d, `SELECT`)
		})
	}
}

func TestAFullPoolOfSlowStatementsIsLeftAlone(t *testing.T) {
	t.Parallel()
	for name, limit := range map[string]string{"a connection to spare": "10", "none to spare": "3"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := pgtest.URL(t)
			admin := open(t, url, db.Options{})
			role := "slow_" + admin.Config().ConnConfig.Database
			exec(t, admin, `CREATE ROLE `+role+` LOGIN`)
			d := open(t, url+"&user="+role, db.Options{MaxConns: 3, Deadline: time.Hour})
			setLimit := func() { exec(t, admin, `ALTER ROLE `+role+` CONNECTION LIMIT `+limit) }
			for _, err := range occupy(t, d, setLimit, `SELECT pg_sleep(4)`) {
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
}
