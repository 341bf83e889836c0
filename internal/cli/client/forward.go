package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/sdk"
	"github.com/sealpost/sealpost/signing"
)

// forwarder posts events as the server's deliveries would arrive.
type forwarder struct {
	target *url.URL
	secret signing.Secret
	format string
	// tenant is the source of a CloudEvent, and empty for the other formats.
	tenant string
	writer *outgoing.Writer
	client *http.Client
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
	id, _ := ids.ParseEvent(event.ID)
	e := outgoing.Event{ID: id, Name: event.Event, Account: event.Account, Format: f.format, Tenant: f.tenant}
	body, header := e.Body(event.Data), http.Header{}
	for name, value := range f.writer.Headers(e.Message(0, 1), body, now) {
		header.Set(name, value)
	}
	return &http.Request{
		Method: http.MethodPost, URL: f.target, Host: header.Get("Host"), Header: header,
		Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
}
