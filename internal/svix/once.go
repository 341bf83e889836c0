package svix

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/rawjson"
)

const (
	idempotencyHeader = "Idempotency-Key"
	// keyLife is how long a result is kept for its key.
	keyLife = 12 * time.Hour
)

var errBusyKey = fault.Busy("another request with this idempotency key is still under way; try again")

// remember runs the route once for the request's idempotency key, and gives every repeat the same reply.
func (c *call) remember() (any, error) {
	type answer struct {
		Status int             `json:"status"`
		Body   json.RawMessage `json:"body,omitempty"`
	}
	first, _, err := once(c, func() (a answer, err error) {
		reply, err := c.route.run(c)
		if a.Status = c.status; err == nil && reply != nil {
			a.Body, err = rawjson.Marshal(reply)
		}
		return a, err
	})
	if c.status = first.Status; first.Body == nil {
		return nil, err
	}
	return first.Body, err
}

// once returns the result of work, or that of an earlier request with the same idempotency key, caller and path.
// Only a success is kept. Requests with one key take turns.
//
// Work and the saving of its result are two commits. If a try ends between them, the next one runs work again
// with c.resumed set, and work must then recognise what was done under c.id.
func once[T any](c *call, work func() (T, error)) (result T, repeated bool, err error) {
	digest := c.digest()
	if digest == nil {
		result, err = work()
		return result, false, err
	}
	owner := hex.EncodeToString(digest)
	sealed, err := c.claim(digest)
	if err != nil {
		return result, false, err
	}
	if sealed != nil {
		plain, err := c.Keyring.Open(sealed, owner)
		if err != nil || json.Unmarshal(plain, &result) != nil {
			return result, true, fault.New(fault.Conflict, "this idempotency key was used, and its reply is sealed under a master key that is gone")
		}
		// The first try's commit may be one that a synchronous standby has not confirmed.
		return result, true, c.DB.Confirm(c.Context)
	}

	result, err = work()
	const patience = 2 * time.Second
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.Context), patience)
	defer cancel()
	// If one of these fails, the claim runs out by itself and the next try resumes. The caller's answer stands.
	switch refused := fault.As(err); {
	case err == nil:
		plain, _ := rawjson.Marshal(result) // it is plain data
		_, _ = c.DB.Exec(ctx, `UPDATE sealpost.svix_requests SET result = $2, tenant_id = $3 WHERE digest = $1`,
			digest, c.Keyring.Seal(plain, owner), orNull(c.about))
	case refused != nil && refused.Code.Status() < http.StatusInternalServerError && !c.resumed:
		_, _ = c.DB.Exec(ctx, `DELETE FROM sealpost.svix_requests WHERE digest = $1 AND result IS NULL`, digest)
	default:
		_, _ = c.DB.Exec(ctx, `UPDATE sealpost.svix_requests SET busy_until = now() WHERE digest = $1`, digest)
	}
	return result, false, err
}

// digest identifies the request among those with an idempotency key, and is nil without one. The caller's rights
// are part of it, because a reply may hold a secret.
func (c *call) digest() []byte {
	key := c.Request.Header.Get(idempotencyHeader)
	if key == "" {
		return nil
	}
	who := c.Caller().Profile()
	parts, _ := json.Marshal([]any{ // bytes keep apart texts that are not UTF-8
		who.KeyID, c.Caller().FromLink(), who.Scopes, who.Accounts,
		c.route.pattern, c.space.ID, []byte(c.Param("endpoint")), []byte(c.Param("msg")), []byte(key),
	})
	sum := sha256.Sum256(parts)
	return sum[:]
}

// claim waits until it is this request's turn, or until an earlier one has a result, which it returns.
func (c *call) claim(digest []byte) (result []byte, err error) {
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		deadline, _ := c.Context.Deadline()
		own := c.id
		err := c.DB.QueryRow(c.Context, `
			INSERT INTO sealpost.svix_requests AS r (digest, id, busy_until) VALUES ($1, $2, now() + $3::bigint * interval '1 millisecond')
			ON CONFLICT (digest) DO UPDATE SET busy_until = excluded.busy_until WHERE r.result IS NULL AND r.busy_until <= now()
			RETURNING id`, digest, own, time.Until(deadline).Milliseconds()).Scan(&c.id)
		if !errors.Is(err, pgx.ErrNoRows) {
			c.resumed = c.id != own
			return nil, err
		}
		err = c.DB.QueryRow(c.Context, `SELECT result FROM sealpost.svix_requests WHERE digest = $1`, digest).Scan(&result)
		if result != nil || err != nil && !errors.Is(err, pgx.ErrNoRows) {
			return result, err
		}
		if !clock.Sleep(c.Context, pause) {
			return nil, errBusyKey
		}
	}
}
