package lane

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

// storeEvent returns an item whose data is in a new database, and the body that it must be sent as.
func storeEvent(t *testing.T, size int) (*bodies, *item, []byte) {
	d, ctx := pgtest.DB(t), t.Context()
	data := make([]byte, size)
	testkit.Must(rand.NewChaCha8([32]byte{}).Read(data))
	it := &item{Event: outgoing.Event{ID: ids.NewLong(), Name: "a"}, size: len(data)}
	testkit.Must(d.Exec(ctx, `INSERT INTO sealpost.events (space_id, seq, id, name, data) VALUES (0, 1, $1, 'a', $2)`, it.ID, data))
	return newBodies(d, nil), it, it.Body(data)
}

func TestASlowHandshakeCostsNoSecondReadOfThePayload(t *testing.T) {
	b, it, want := storeEvent(t, 1<<20)
	body := testkit.Must(b.load(t.Context(), 0, it, schedule.NewLane))
	testkit.Must(b.db.Exec(t.Context(), `DELETE FROM sealpost.events`))
	synctest.Test(t, func(t *testing.T) {
		defer body.release()
		body.Bytes()
		time.Sleep(10 * bodyLife) // on the bubble's clock
		if body.whole.Load() == nil {
			t.Fatal("the body left memory before it could be sent")
		}
		if got, err := io.ReadAll(body.Open()); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
}

func TestAConnectingBodyGivesWayAndComesBackInOneRead(t *testing.T) {
	b, it, want := storeEvent(t, 1<<20)
	ctx := t.Context()
	testkit.Must(0, b.bytes[schedule.SlowLane].Acquire(ctx, bodyBytes[schedule.SlowLane]-int64(it.size)))
	connecting := testkit.Must(b.load(ctx, 0, it, schedule.SlowLane))
	defer connecting.release()
	connecting.Bytes()
	patient, cancel := context.WithTimeout(ctx, testkit.Patience)
	defer cancel()
	testkit.Must(b.load(patient, 0, it, schedule.SlowLane)).release()

	testkit.Must(0, b.chunkReads.Acquire(ctx, 1)) // so that no chunk can be read
	connecting.ctx = patient
	reader := connecting.Open()
	connecting.startLife(true) // so that a slow machine is not taken for a stalled receiver
	if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
}

func TestAStalledBodyLeavesMemoryAndIsStillSentWhole(t *testing.T) {
	b, it, want := storeEvent(t, 3*chunk+17)
	d, ctx := b.db, t.Context()
	for _, stallAt := range []int{0, 5, chunk, len(want) - 1} {
		body := testkit.Must(b.load(ctx, 0, it, schedule.SlowLane))
		if !bytes.Equal(body.Bytes(), want) {
			t.Fatal("the bytes to sign are wrong")
		}
		reader := body.Open()
		got := make([]byte, stallAt)
		testkit.Must(io.ReadFull(reader, got))
		testkit.Eventually(t, "the budget to be free", func() bool { return b.bytes[schedule.SlowLane].TryAcquire(bodyBytes[schedule.SlowLane]) })
		b.bytes[schedule.SlowLane].Release(bodyBytes[schedule.SlowLane])
		if got = append(got, testkit.Must(io.ReadAll(reader))...); !bytes.Equal(got, want) {
			t.Errorf("after a stall at %d the body is wrong", stallAt)
		}
	}

	body := testkit.Must(b.load(ctx, 0, it, schedule.SlowLane))
	body.release()
	testkit.Must(d.Exec(ctx, `DELETE FROM sealpost.events`))
	if _, err := io.ReadAll(body.Open()); err == nil {
		t.Error("the body of an erased event ended as if it were whole")
	}
}
