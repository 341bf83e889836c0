package main_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestAFullDiskGives503LosesNothingAndIsRecoveredFrom(t *testing.T) {
	t.Parallel()
	disk := openTempDir(t)
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=24m"); err != nil {
		t.Skip("this test mounts a small disk, which takes root: ", err)
	}
	t.Cleanup(func() { syscall.Unmount(disk, syscall.MNT_DETACH) })
	postgres := pgtest.Server(t)
	owner := testkit.Must(os.Stat(fmt.Sprint("/proc/", postgres.PID()))).Sys().(*syscall.Stat_t)
	testkit.Must(0, os.Chown(disk, int(owner.Uid), int(owner.Gid)))
	psql(t, postgres.URL("postgres"), `CREATE TABLESPACE small LOCATION '`+disk+`'`)
	psql(t, postgres.URL("postgres"), `CREATE DATABASE small TABLESPACE small`)
	database, arrivals := postgres.URL("small"), newLedger()
	node := testnode.Serve(t, database)
	acme := operator(t, node, database).NewTenant(t, "acme")
	acme.Subscribe(t, testkit.NewReceiver(t, arrivals.receive).URL, nil)

	ballast := filepath.Join(disk, "ballast")
	if os.WriteFile(ballast, make([]byte, 24<<20), 0o600) == nil {
		t.Fatal("the disk had room")
	}
	number := 0
	publish := func() int {
		number++
		reply := acme.Do(t, "POST", "/v1/events", object{"event": "a", "data": number, "account": rand.Text()})
		if reply.Status == 202 {
			arrivals.accept(reply.Text("id"))
		} else if reply.Status != 503 {
			t.Fatalf("%d %s", reply.Status, reply.Body)
		}
		return reply.Status
	}
	for range 3 { // with a little room each time, so that the disk fills up under accepted events
		testkit.Must(0, os.Truncate(ballast, testkit.Must(os.Stat(ballast)).Size()-200<<10))
		testkit.Eventually(t, "a full disk", func() bool {
			for publish() == 202 {
			}
			return acme.Do(t, "GET", "/readyz", nil).Status == 503
		})
	}
	testkit.Must(0, os.Remove(ballast))
	awaitStatus(t, acme, 200, "GET", "/readyz", nil)
	if publish() != 202 {
		t.Error("a publish was refused with room on the disk")
	}
	waitUntilNonePending(t, database)
	if b := arrivals.balance(); b.accepted < 10 || b.arrived != b.accepted || b.duplicates != 0 {
		t.Errorf("%+v", b)
	}
}
