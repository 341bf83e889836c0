package sdk_test

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/sdk"
)

func TestAnExportHasTheMatchesInEitherFormat(t *testing.T) {
	api, receiver, ctx := newTenant(t), testkit.NewReceiver(t, nil), t.Context()
	c := clientOf(t, api)
	hook := api.Subscribe(t, receiver.URL, nil).Text("id")
	api.Subscribe(t, receiver.URL, nil)
	wanted := must(c.Publish(ctx, sdk.NewEvent{Event: "a", Data: []byte(`1`), Tags: []string{"order_1"}}))(t).ID
	api.Publish(t, "a", "2")
	for format, lines := range map[string]int{"": 2, "csv": 2, "jsonl": 1} {
		var out strings.Builder
		err := c.ExportDeliveries(ctx, &out, sdk.DeliveryFilter{WebhookID: hook, Tag: "order_1"}, format)
		if text := out.String(); err != nil || strings.Count(text, "\n") != lines || !strings.Contains(text, wanted) {
			t.Errorf("%q gives %v and\n%s", format, err, text)
		}
	}
	if _, err := c.Delivery(ctx, "export"); !errors.Is(err, sdk.ErrNotFound) {
		t.Errorf("the delivery named export gives %v", err)
	}
}

func startExport(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/csv")
	io.WriteString(w, "first\n")
	http.NewResponseController(w).Flush()
}

func TestAnExportIsRetriedOnlyUntilItStarts(t *testing.T) {
	t.Parallel()
	server := testkit.NewReceiver(t, inTurn(testkit.Statuses(503), func(w http.ResponseWriter, _ *http.Request) {
		startExport(w)
		panic(http.ErrAbortHandler)
	}))
	var out strings.Builder
	err := must(sdk.New(sdk.Config{URL: server.URL, APIKey: madeUpKey}))(t).ExportDeliveries(t.Context(), &out, sdk.DeliveryFilter{}, "")
	if _, lost := errors.AsType[*url.Error](err); !lost || out.String() != "first\n" || server.Count() != 2 {
		t.Errorf("%d requests gave %q and %v", server.Count(), &out, err)
	}
}

// writerFunc is an io.Writer.
type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestTheTimeoutEndsOnlyAnExportThatHasNotStarted(t *testing.T) {
	t.Parallel()
	resume := make(chan struct{})
	server := testkit.NewReceiver(t, inTurn(func(w http.ResponseWriter, r *http.Request) {
		startExport(w)
		select {
		case <-resume:
			io.WriteString(w, "last\n")
		case <-r.Context().Done():
		}
	}, testkit.Hang))
	c := must(sdk.New(sdk.Config{URL: server.URL, APIKey: madeUpKey, Timeout: time.Second, Retries: -1}))(t)
	var got string
	err := c.ExportDeliveries(t.Context(), writerFunc(func(p []byte) (int, error) {
		if got == "" {
			// A second export runs out of time, by when the first is older than the timeout too.
			if err := c.ExportDeliveries(t.Context(), io.Discard, sdk.DeliveryFilter{}, ""); err == nil {
				t.Error("an export that never started has no error")
			}
			close(resume)
		}
		got += string(p)
		return len(p), nil
	}), sdk.DeliveryFilter{}, "")
	if err != nil || got != "first\nlast\n" {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestAProxysPageIsNoExport(t *testing.T) {
	t.Parallel()
	server := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "<html>Sign in</html>") })
	var out strings.Builder
	err := must(sdk.New(sdk.Config{URL: server.URL, APIKey: madeUpKey}))(t).ExportDeliveries(t.Context(), &out, sdk.DeliveryFilter{}, "")
	if err == nil || out.Len() > 0 {
		t.Errorf("got %q and %v", &out, err)
	}
}
