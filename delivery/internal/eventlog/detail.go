package eventlog

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Detail is a delivery with what was sent and what came back.
type Detail struct {
	Delivery
	Payload  string
	Attempts []Attempt
}

// Attempt is one request to a receiver. Bytes of the response that are not UTF-8 read as U+FFFD.
type Attempt struct {
	Number            int
	StartedAt         time.Time
	DurationMS        int
	ResponseStatus    *int
	ResponseHeaders   map[string]string
	ResponseBody      string
	ResponseTruncated bool
	Error             *AttemptError
	RequestHeaders    map[string]string
}

// AttemptError is why an attempt failed.
type AttemptError struct {
	Code    string `json:"code" enum:"HTTP_STATUS,REDIRECT,GONE,TIMEOUT,DNS_NOT_FOUND,DNS_FAILED,ADDRESS_NOT_ALLOWED,CONNECTION_REFUSED,CONNECTION_RESET,CONNECTION_CLOSED,CONNECTION_FAILED,HOST_UNREACHABLE,PROXY_FAILED,TLS_CERTIFICATE_EXPIRED,TLS_CERTIFICATE_UNTRUSTED,TLS_HOSTNAME_MISMATCH,TLS_FAILED,INVALID_RESPONSE,INTERRUPTED,FILTER_ERROR,TRANSFORM_ERROR,OAUTH_FAILED"`
	Message string `json:"message"`
}

var errNoDelivery = fault.Missing("delivery")

// DeliveryKey is a delivery's primary key.
type DeliveryKey struct {
	SpaceID        int64
	EventID        ids.Long
	SubscriptionID int64
}

// ByKey is the condition that selects the delivery whose [DeliveryKey.Args] are the statement's.
const ByKey = `space_id = $1 AND event_id = $2 AND subscription_id = $3`

// Args returns the arguments for ByKey.
func (k DeliveryKey) Args() []any { return []any{k.SpaceID, k.EventID, k.SubscriptionID} }

// FindDelivery returns the delivery with that id if the caller may see it.
func FindDelivery(ctx context.Context, tx pgx.Tx, space tenancy.Space, id string) (Delivery, DeliveryKey, error) {
	event, subscription, ok := ids.ParseDelivery(id)
	if !ok {
		return Delivery{}, DeliveryKey{}, errNoDelivery
	}
	q := DeliveriesIn(space)
	q.And(`event_id = ` + q.Args.Add(event) + ` AND subscription_id = ` + q.Args.Add(subscription))
	rows, _ := tx.Query(ctx, pendingRows+q.where()+`UNION ALL `+finishedRows+q.where(), q.Planned()...)
	d, err := pgx.CollectOneRow(rows, scanDelivery)
	if errors.Is(err, pgx.ErrNoRows) {
		err = errNoDelivery
	}
	return d, DeliveryKey{space.ID, event, subscription}, err
}

// Delivery returns one delivery with its payload and attempts.
func (l *Log) Delivery(ctx context.Context, space tenancy.Space, id string) (d Detail, err error) {
	// One snapshot, so that the count, the status and the attempts agree.
	err = l.db.Snapshot(ctx, func(tx pgx.Tx) error {
		var key DeliveryKey
		if d.Delivery, key, err = FindDelivery(ctx, tx, space, id); err != nil {
			return err
		}
		event, data, sent, err := readEvent(ctx, tx, key)
		if err != nil {
			return err
		}
		if event.Tenant, d.Payload = space.Tenant, string(sent); sent == nil {
			d.Payload = string(event.Body(data))
		}
		rows, _ := tx.Query(ctx, `
			SELECT number, started_at, duration_ms, response_status, response_headers, response_body, response_truncated,
				error_code, coalesce(error_message, ''), request_headers, `+formatOfAttempt+`
			FROM sealpost.attempts WHERE `+ByKey+` ORDER BY number`, key.Args()...)
		d.Attempts, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (Attempt, error) {
			var request []byte
			then := event
			a, err := scanAttempt(row, &request, &then.Format)
			head, tail := then.Around() // the log has the size of any body that is made in another way
			size := len(head) + len(data) + len(tail)
			a.RequestHeaders = outgoing.FromLog(request, l.brand, event.Message(key.SubscriptionID, a.Number), size, a.StartedAt)
			return a, err
		})
		return err
	})
	return d, err
}

// These are about a row of sealpost.attempts.
const (
	madeRequest     = `(error_code IS NULL OR error_code NOT IN ('FILTER_ERROR', 'TRANSFORM_ERROR'))`
	formatOfAttempt = `coalesce(format, CASE WHEN raw THEN 'raw' ELSE 'envelope' END)`
)

// readEvent returns a delivery's event in the format of the last request, or else of the one to come. Sent is
// that request's body if the log has kept it.
func readEvent(ctx context.Context, tx pgx.Tx, key DeliveryKey) (e outgoing.Event, data, sent []byte, err error) {
	e.ID = key.EventID
	err = tx.QueryRow(ctx, `
		SELECT name, coalesce(account, ''), data, request_body,
			coalesce(last.format, (SELECT format FROM sealpost.subscriptions WHERE id = $3), 'envelope')
		FROM sealpost.events LEFT JOIN (
			SELECT `+formatOfAttempt+` AS format, request_body FROM sealpost.attempts
			WHERE `+ByKey+` AND `+madeRequest+` ORDER BY number DESC LIMIT 1) last ON true
		WHERE space_id = $1 AND id = $2`, key.Args()...).Scan(&e.Name, &e.Account, &data, &sent, &e.Format)
	return e, data, sent, err
}

func scanAttempt(row pgx.CollectableRow, more ...any) (a Attempt, err error) {
	var headers, body []byte
	var code *string
	var message string
	err = row.Scan(append([]any{
		&a.Number, &a.StartedAt, &a.DurationMS, &a.ResponseStatus, &headers, &body, &a.ResponseTruncated, &code, &message,
	}, more...)...)
	a.ResponseHeaders, a.ResponseBody = map[string]string{}, readable(body)
	for line := range strings.Lines(readable(headers)) {
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		if earlier, twice := a.ResponseHeaders[name]; twice {
			value = earlier + ", " + value
		}
		a.ResponseHeaders[name] = value
	}
	if code != nil {
		a.Error = &AttemptError{Code: *code, Message: message}
	}
	return a, err
}

func readable(raw []byte) string { return strings.ToValidUTF8(string(raw), "\uFFFD") }
