package db_test

import (
	"os"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func TestADefaultThatWouldBreakAGuaranteeIsOverriddenOrRefused(t *testing.T) {
	for _, c := range []struct{ name, stored, want string }{
		{"synchronous_commit", "off", "on"},
		{"synchronous_commit", "remote_apply", "remote_apply"},
		{"default_transaction_isolation", "serializable", "read committed"},
	} {
		admin := pgtest.DB(t)
		config := admin.Config()
		if _, err := admin.Exec(t.Context(), "ALTER DATABASE "+config.ConnConfig.Database+" SET "+c.name+" = "+c.stored); err != nil {
			t.Fatal(err)
		}
		direct, err := db.Open(t.Context(), config.ConnString(), db.Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer direct.Close()
		var got string
		if err := direct.QueryRow(t.Context(), "SHOW "+c.name).Scan(&got); err != nil || got != c.want {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
		if c.stored == c.want {
			continue
		}
		if _, err := db.Open(t.Context(), config.ConnString(), db.Options{Pooled: true}); err == nil || !strings.Contains(err.Error(), c.name) {
			t.Errorf("%+v behind a pooler: %v", c, err)
		}
	}
}
