package pgtest_test

import (
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestEachDatabaseIsMigratedAndSeparate(t *testing.T) {
	for range 2 {
		if _, err := pgtest.DB(t).Exec(t.Context(), `CREATE TABLE sealpost.only_once (LIKE sealpost.tenants)`); err != nil {
			t.Fatal(err)
		}
	}
}
