package sdk

import (
	"context"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"time"
)

// ExportDeliveries writes every delivery that matches to w, newest first, with its event's account and tags.
// Format is csv or jsonl, and csv if empty.
//
// Once the reply has started, only ctx limits how long it takes, and it is not retried. After an error,
// what was written is incomplete.
func (c *Client) ExportDeliveries(ctx context.Context, w io.Writer, f DeliveryFilter, format string) error {
	k := call{method: http.MethodGet, path: "/v1/deliveries/export", query: query("webhook_id", f.WebhookID, "format", format)}
	maps.Copy(k.query, f.query())
	var copyErr error
	if err := c.retry(ctx, k, func() error {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		silence := time.AfterFunc(c.timeout, func() { cancel(errSilence) })
		resp, err := c.send(ctx, k)
		if silence.Stop(); err != nil {
			return err
		}
		defer resp.Body.Close()
		if kind, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type")); kind != "text/csv" && kind != "application/x-ndjson" {
			return errNotSealpost
		}
		_, copyErr = io.Copy(w, download{c, resp.Body})
		return nil
	}); err != nil {
		return err
	}
	return copyErr
}

// download gives a failed read the type that a lost connection has in any other call. That tells it
// from a failed write.
type download struct {
	client *Client
	body   io.Reader
}

func (d download) Read(p []byte) (int, error) {
	n, err := d.body.Read(p)
	if err != nil && err != io.EOF {
		err = &url.Error{Op: "Read", URL: d.client.base, Err: d.client.redacted(err)}
	}
	return n, err
}
