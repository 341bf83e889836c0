package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/envelope"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/sdk"
	"github.com/sealpost/sealpost/signing"
)

// forwarder posts events as the server's deliveries would arrive.
type forwarder struct {
	target  *url.URL
	secret  signing.Secret
	branded string
	raw     bool
	header  http.Header
	client  *http.Client
}

// forward posts an event once. It waits for a receiver that is not there, which cannot have got it.
func (f *forwarder) forward(ctx context.Context, event sdk.Event, report func(outcome) error) error {
	const redial = 500 * time.Millisecond
	for first := true; ; first = false {
		result, err := f.post(ctx, event)
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Op != "dial" {
			return report(result)
		}
		if first {
			result.Error += "; waiting for the receiver"
			if err := report(result); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(redial):
		}
	}
}

func (f *forwarder) post(ctx context.Context, event sdk.Event) (result outcome, err error) {
	const shownBytes = 300
	started := time.Now()
	result = outcome{Time: started.UTC(), EventID: event.ID, Event: event.Event}
	resp, err := f.client.Do(f.request(event, started).WithContext(ctx))
	if result.DurationMS = time.Since(started).Milliseconds(); err != nil {
		result.Error = errors.Unwrap(err).Error() // without the URL, which can hold a secret
		return result, err
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, shownBytes)) // the status stands, whatever the body does
	result.Status, result.Body = resp.StatusCode, strings.ToValidUTF8(string(body), "\uFFFD")
	return result, nil
}

func (f *forwarder) request(event sdk.Event, now time.Time) *http.Request {
	body := []byte(event.Data)
	if !f.raw {
		body = envelope.Rebuild(event.Event, event.ID, event.CreatedAt, event.Account, event.Data)
	}
	number, _ := ids.ParseEvent(event.ID)
	header := f.header.Clone()
	header.Set(f.branded+"Signature", f.secret.SignBody(body))
	header.Set(f.branded+"Event", eventname.Header(event.Event))
	header.Set(f.branded+"Delivery", ids.Delivery(number, 0)) // of no subscription, so in no log
	header.Set(f.branded+"Attempt", "1")
	header.Set("Webhook-Id", event.ID)
	header.Set("Webhook-Timestamp", strconv.FormatInt(now.Unix(), 10))
	header.Set("Webhook-Signature", f.secret.SignStandard(event.ID, now, body))
	return &http.Request{
		Method: http.MethodPost, URL: f.target, Host: header.Get("Host"), Header: header,
		Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
}
