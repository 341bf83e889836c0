package lane

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/sealpost/sealpost/internal/envelope"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/pgtest"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAStalledBodyLeavesMemoryAndIsStillSentWhole(t *testing.T) {
	d, ctx := pgtest.DB(t), t.Context()
	data := make([]byte, 3*chunk+17)
	must(rand.NewChaCha8([32]byte{}).Read(data))
	it := &item{Envelope: envelope.Envelope{ID: ids.NewLong(), Name: "a"}, size: len(data), target: &target{}}
	must(d.Exec(ctx, `INSERT INTO sealpost.events (space_id, seq, id, name, data) VALUES (0, 1, $1, 'a', $2)`, it.ID, data))
	want := it.Wrap(data)
	b := newBodies(d)

	for _, stallAt := range []int{0, 5, chunk, len(want) - 1} {
		body := must(b.load(ctx, nil, it, slowLane))
		if !bytes.Equal(body.Bytes(), want) {
			t.Fatal("the bytes to sign are wrong")
		}
		reader := body.Open()
		got := make([]byte, stallAt)
		must(io.ReadFull(reader, got))
		testkit.Eventually(t, "the budget to be free", func() bool { return b.bytes[slowLane].TryAcquire(bodyBytes[slowLane]) })
		b.bytes[slowLane].Release(bodyBytes[slowLane])
		if got = append(got, must(io.ReadAll(reader))...); !bytes.Equal(got, want) {
			t.Errorf("after a stall at %d the body is wrong", stallAt)
		}
	}

	body := must(b.load(ctx, nil, it, slowLane))
	body.release()
	must(d.Exec(ctx, `DELETE FROM sealpost.events`))
	if _, err := io.ReadAll(body.Open()); err == nil {
		t.Error("the body of an erased event ended as if it were whole")
	}
}
