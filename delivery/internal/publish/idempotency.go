package publish

import (
	"bytes"
	"context"
	"crypto/sha256"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

// conflictError means that an event's idempotency key belongs to an earlier event with other content.
type conflictError struct {
	// Index is the event's index among those passed to write.
	Index int
}

func (*conflictError) Error() string { return "was used for an event with other content" }

type key struct {
	spaceID int64
	text    string
}

// keyOwner is the first event that used an idempotency key.
type keyOwner struct {
	eventID ids.Long
	digest  []byte
	by      *request // nil if it is stored already
}

// digest hashes an event's content, to tell a repeat from a conflict. It must agree with the digest
// that the SQL function sealpost.publish computes. Digests are stored, so an event without an ordering
// key or tags adds nothing for them. None of the parts holds a NUL, so one cannot be taken for another.
func digest(e *checkedEvent) []byte {
	hash := sha256.New()
	hash.Write([]byte(e.Name + "\x00" + e.Account + "\x00"))
	hash.Write(e.Data)
	if e.OrderingKey != "" {
		hash.Write([]byte("\x00" + e.OrderingKey))
	}
	for _, tag := range e.Tags {
		hash.Write([]byte("\x00\x00" + tag))
	}
	return hash.Sum(nil)
}

var findKeys = db.IndexQuery{SQL: `
	SELECT k.space_id, k.key, k.event_id, k.digest
	FROM unnest($1::bigint[], $2::text[]) wanted (space_id, key)
	JOIN sealpost.idempotency_keys k ON k.space_id = ANY (ARRAY[wanted.space_id]) AND k.key = wanted.key`}

// resolveKeys marks the events that repeat an earlier one, and fails the requests that conflict with
// one. It does not look up the keys of hopeful requests, which the commit's statement checks instead. If
// another node stores one of the keys after either check, the insert fails, and the next try finds it.
func (p *Publisher) resolveKeys(ctx context.Context, batch []*request) error {
	var spaceIDs []int64
	var texts []string
	for _, r := range batch {
		for i := range r.events {
			if e := &r.events[i]; e.digest != nil && !r.hopeful {
				spaceIDs, texts = append(spaceIDs, r.spaceID), append(texts, e.IdempotencyKey)
			}
		}
	}
	owners := map[key]keyOwner{}
	if texts != nil {
		if err := findKeys.Run(ctx, p.cfg.DB, func(rows pgx.Rows) error {
			var k key
			var c keyOwner
			err := rows.Scan(&k.spaceID, &k.text, &c.eventID, &c.digest)
			owners[k] = c
			return err
		}, spaceIDs, texts); err != nil {
			return err
		}
	}
	for _, r := range batch {
		if r.err == nil {
			r.err = r.claimKeys(owners)
		}
	}
	return nil
}

func (r *request) claimKeys(owners map[key]keyOwner) error {
	for i := range r.events {
		e := &r.events[i]
		if e.digest == nil {
			continue
		}
		k := key{r.spaceID, e.IdempotencyKey}
		earlier, taken := owners[k]
		switch {
		case !taken || earlier.by != nil && earlier.by.err != nil:
			if e.Repeat { // an earlier try took it for a repeat, of an event that is now gone
				e.ID, e.Repeat = ids.NewLong(), false
			}
			owners[k] = keyOwner{eventID: e.ID, digest: e.digest, by: r}
		case earlier.by != nil && earlier.by != r:
			return errKeyInSameCommit
		case !bytes.Equal(earlier.digest, e.digest):
			return &conflictError{Index: i}
		default:
			e.ID, e.Repeat = earlier.eventID, true
		}
	}
	return nil
}
