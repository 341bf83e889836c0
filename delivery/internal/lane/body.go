package lane

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
)

const (
	// A large body stays in memory this long once it is being sent. A receiver that has not read it by
	// then gets the rest in chunks from the database, so that stalled receivers cannot use the budget
	// up. While the connection is being made, the body stays longer if no other body is waiting for
	// room.
	bodyLife = 250 * time.Millisecond
	chunk    = 32 << 10
)

// Each class of lanes has its own budget of bytes, and of reads at once.
var (
	bodyBytes = [schedule.Classes]int64{schedule.ProvenLane: 32 << 20, schedule.NewLane: 12 << 20, schedule.SlowLane: 8 << 20}
	bodyReads = [schedule.Classes]int64{schedule.ProvenLane: 4, schedule.NewLane: 1, schedule.SlowLane: 1}
)

// bodies reads the payloads that are too large to come with their items.
type bodies struct {
	db *db.DB
	// stopping is closed when the node stops. Loads that are still waiting then read nothing.
	stopping     <-chan struct{}
	bytes, reads [schedule.Classes]*semaphore.Weighted
	chunkReads   *semaphore.Weighted
	// waiting counts the loads that are waiting for room in each budget.
	waiting [schedule.Classes]atomic.Int32
}

func newBodies(d *db.DB, stopping <-chan struct{}) *bodies {
	b := &bodies{db: d, stopping: stopping, chunkReads: semaphore.NewWeighted(1)}
	for c := range schedule.Classes {
		b.bytes[c], b.reads[c] = semaphore.NewWeighted(bodyBytes[c]), semaphore.NewWeighted(bodyReads[c])
	}
	return b
}

// largeBody is an attempt.Body that lets go of its bytes while the request is still under way.
type largeBody struct {
	ctx        context.Context
	bodies     *bodies
	item       *item
	head, tail []byte
	spaceID    int64
	class      schedule.Class
	// whole is set while the body has its share of the budget.
	whole atomic.Pointer[[]byte]

	mu sync.Mutex
	// life ends the body's time in memory. It is nil unless that time is running.
	life *time.Timer
}

// load waits for room in the class's budget, and reads the body. The caller must release it.
func (b *bodies) load(ctx context.Context, spaceID int64, it *item, c schedule.Class) (*largeBody, error) {
	body := &largeBody{ctx: ctx, bodies: b, spaceID: spaceID, item: it, class: c}
	body.head, body.tail = it.Around()
	if !b.bytes[c].TryAcquire(body.weight()) {
		b.waiting[c].Add(1)
		err := b.bytes[c].Acquire(ctx, body.weight())
		b.waiting[c].Add(-1)
		if err != nil {
			return nil, err
		}
	}
	select {
	case <-b.stopping:
		b.bytes[c].Release(body.weight())
		return nil, context.Canceled
	default:
	}
	if err := body.readWhole(); err != nil {
		return nil, err
	}
	return body, nil
}

func (b *largeBody) weight() int64 { return min(int64(b.item.size), bodyBytes[b.class]) }

// readWhole reads the body into memory. The caller must have taken the body's share of the budget,
// which readWhole gives back if it fails.
func (b *largeBody) readWhole() error {
	whole, err := b.appendData(append(make([]byte, 0, b.size()), b.head...), b.bodies.reads[b.class], 0, b.item.size)
	if err != nil {
		b.bodies.bytes[b.class].Release(b.weight())
		return err
	}
	b.whole.Store(new(append(whole, b.tail...)))
	return nil
}

// release lets go of the bytes and of their share of the budget. It may be called more than once.
func (b *largeBody) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.releaseLocked()
}

func (b *largeBody) releaseLocked() {
	if b.life != nil {
		b.life.Stop()
		b.life = nil
	}
	if b.whole.Swap(nil) != nil {
		b.bodies.bytes[b.class].Release(b.weight())
	}
}

// startLife releases the body after bodyLife. If its attempt is still connecting, that time starts
// again for as long as no other body waits for room.
func (b *largeBody) startLife(connecting bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.life != nil {
		b.life.Stop()
	}
	var life *time.Timer
	life = time.AfterFunc(bodyLife, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		switch {
		case b.life != life: // it was replaced or stopped as it fired
		case connecting && b.bodies.waiting[b.class].Load() == 0:
			life.Reset(bodyLife)
		default:
			b.releaseLocked()
		}
	})
	b.life = life
}

func (b *largeBody) size() int { return len(b.head) + b.item.size + len(b.tail) }

var readData = db.IndexQuery{SQL: `SELECT substring(data FROM $3::int + 1 FOR $4::int) FROM sealpost.events WHERE space_id = $1 AND id = $2`}

// appendData appends n bytes of the event's data from offset on.
func (b *largeBody) appendData(dst []byte, reads *semaphore.Weighted, offset, n int) ([]byte, error) {
	if err := reads.Acquire(b.ctx, 1); err != nil {
		return nil, err
	}
	defer reads.Release(1)
	ctx := b.ctx
	want := len(dst) + n
	err := readData.Run(ctx, b.bodies.db, func(rows pgx.Rows) error {
		var data pgtype.DriverBytes
		err := rows.Scan(&data)
		dst = append(dst, data...)
		return err
	}, b.spaceID, b.item.ID, offset, n)
	if err == nil && len(dst) != want {
		err = pgx.ErrNoRows // the event was erased
	}
	return dst, err
}

// Bytes returns the body for signing, and starts its time in memory.
func (b *largeBody) Bytes() []byte {
	whole := *b.whole.Load()
	b.startLife(true)
	return whole
}

// Open returns a reader from the start of the body. A body that has left memory comes back in one
// read if the budget has room now.
func (b *largeBody) Open() io.ReadCloser {
	if b.whole.Load() == nil && b.bodies.bytes[b.class].TryAcquire(b.weight()) {
		_ = b.readWhole() // if it fails, the reader tries in chunks and reports that error
	}
	b.startLife(false)
	return io.NopCloser(&bodyReader{largeBody: b})
}

type bodyReader struct {
	*largeBody
	offset int
	ahead  []byte // the bytes at offset, once the whole is gone
}

func (r *bodyReader) Read(p []byte) (n int, err error) {
	if whole := r.whole.Load(); whole != nil {
		n = copy(p, (*whole)[r.offset:])
	} else if r.offset < r.size() {
		if len(r.ahead) == 0 {
			if r.ahead, err = r.nextPiece(); err != nil {
				return 0, err
			}
		}
		n = copy(p, r.ahead)
		if r.ahead = r.ahead[n:]; len(r.ahead) == 0 {
			r.ahead = nil
		}
	}
	if r.offset += n; r.offset == r.size() {
		r.release()
		return n, io.EOF
	}
	return n, nil
}

func (r *bodyReader) nextPiece() ([]byte, error) {
	inData := r.offset - len(r.head)
	switch {
	case inData < 0:
		return r.head[r.offset:], nil
	case inData >= r.item.size:
		return r.tail[inData-r.item.size:], nil
	}
	return r.appendData(nil, r.bodies.chunkReads, inData, min(chunk, r.item.size-inData))
}
