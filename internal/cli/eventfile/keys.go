package eventfile

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
)

const (
	// inMemory is how many different events are counted without a file: about 10 MB.
	inMemory = 200_000
	slotSize = len(fingerprint{}) + 8
)

type fingerprint [16]byte

// Keys gives each event of a file an idempotency key: a hash of its content, id and time, and
// how many equal events came before. So the keys survive edits elsewhere in the file, a change of
// its name, layout or encoding, and yet equal events stay apart. The caller must Close it.
type Keys struct {
	run    string
	counts map[fingerprint]uint64
	room   int

	// What does not fit in counts goes to hash tables in a temporary file. Each is four times the
	// size of the one before, so that nothing is ever moved.
	file   *os.File
	tables []table
	used   int64
}

type table struct{ first, slots int64 }

// NewKeys returns keys that differ from those of any other run's name.
func NewKeys(run string) *Keys {
	return &Keys{run: run, counts: map[fingerprint]uint64{}, room: inMemory}
}

// Next returns the key of the file's next event.
func (k *Keys) Next(e Entry) (string, error) {
	content := bytes.NewBuffer(fmt.Appendf(nil, "%q%q%q", k.run, e.Event, e.Account))
	if e.ID != "" || e.createdAt != "" {
		fmt.Fprintf(content, "id%q%q", e.ID, e.createdAt)
	}
	if e.OrderingKey != "" {
		fmt.Fprintf(content, "ordering_key%q", e.OrderingKey)
	}
	if len(e.Tags) > 0 {
		fmt.Fprintf(content, "tags%q", e.Tags)
	}
	if err := json.Compact(content, e.Data); err != nil {
		return "", err
	}
	sum := sha256.Sum256(content.Bytes())
	id := fingerprint(sum[:])
	count, known := k.counts[id]
	if known || len(k.counts) < k.room {
		count++
		k.counts[id] = count
	} else {
		var err error
		if count, err = k.countOnDisk(id); err != nil {
			return "", fmt.Errorf("count the events in a temporary file: %w", err)
		}
	}
	return fmt.Sprintf("file:%x:%d", id, count), nil
}

func (k *Keys) countOnDisk(id fingerprint) (count uint64, err error) {
	if k.file == nil {
		if k.file, err = os.CreateTemp("", "sealpost-publish-"); err != nil {
			return 0, err
		}
		_ = os.Remove(k.file.Name()) // where an open file can be removed, a crash then leaves nothing
		k.tables = []table{{slots: 8 * int64(k.room)}}
	}
	if last := k.tables[len(k.tables)-1]; k.used >= last.slots/2 {
		k.tables, k.used = append(k.tables, table{last.first + last.slots, 4 * last.slots}), 0
	}
	var at int64
	for _, t := range k.tables {
		if at, count, err = k.find(t, id); err != nil || count > 0 {
			break
		}
	}
	if err != nil {
		return 0, err
	}
	if count++; count == 1 {
		k.used++
	}
	_, err = k.file.WriteAt(binary.BigEndian.AppendUint64(id[:], count), at)
	return count, err
}

// find returns the offset of the fingerprint's slot, or of the free one that it would take.
func (k *Keys) find(t table, id fingerprint) (at int64, count uint64, err error) {
	for i := int64(binary.BigEndian.Uint64(id[:]) >> 2); ; i++ {
		var slot [slotSize]byte
		at = (t.first + i%t.slots) * int64(slotSize)
		if _, err := k.file.ReadAt(slot[:], at); err != nil && !errors.Is(err, io.EOF) {
			return 0, 0, err
		}
		if count = binary.BigEndian.Uint64(slot[len(id):]); count == 0 || fingerprint(slot[:]) == id {
			return at, count, nil
		}
	}
}

// Close removes the temporary file, if there is one.
func (k *Keys) Close() {
	if k.file != nil {
		_, _ = k.file.Close(), os.Remove(k.file.Name())
	}
}
