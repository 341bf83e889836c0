package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"net/http"
	"sync"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
)

const (
	lastEventHeader = "Last-Event-ID"
	// keepAlive is well under the minute after which proxies commonly drop a silent connection.
	keepAlive = 15 * time.Second
	// partingTime is how long a write may still take once the stream has to end.
	partingTime = 200 * time.Millisecond
)

type streamQuery struct {
	Cursor string `query:"cursor" doc:"Start after this cursor of the feed instead of now."`
}

// stream sends events until the caller leaves or loses its access, the node shuts down or the
// database fails. In each case the caller can resume from the last id that it saw.
func (h *Handler) stream(req *request, q streamQuery, _ none) (none, error) {
	cursor, err := h.streamStart(req, q)
	if err != nil {
		return none{}, err
	}
	header := req.w.Header()
	header["Content-Type"], header["Cache-Control"] = []string{"text/event-stream"}, noStore
	header.Set("X-Accel-Buffering", "no") // or nginx would hold the events back

	ctx, stop := h.cfg.Access.Watch(req.ctx, req.caller)
	defer context.AfterFunc(h.closing, stop)()
	out := &eventWriter{w: req.w, control: http.NewResponseController(req.w)}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer stop()
	helpers.Go(func() {
		<-ctx.Done()
		_ = out.control.SetWriteDeadline(time.Now().Add(partingTime))
	})

	_ = out.control.SetReadDeadline(time.Time{})
	if out.send(ctx, []byte("id: "+cursor+"\n\n")) != nil {
		return none{}, nil
	}
	helpers.Go(func() { out.keepAlive(ctx) })
	err = h.cfg.Delivery.Follow(ctx, req.space, cursor, func(event delivery.Event, cursor string) error {
		if out.send(ctx, message(event, cursor)) != nil {
			stop()
		}
		return ctx.Err()
	})
	if ctx.Err() == nil {
		_ = req.publicFault(err) // too late to answer, but not to log
	}
	return none{}, nil
}

// streamStart returns the cursor to start after, checked while an error can still be the reply.
func (h *Handler) streamStart(req *request, q streamQuery) (string, error) {
	if h.closing.Err() != nil {
		return "", errShuttingDown
	}
	ctx, cancel := context.WithTimeout(req.ctx, req.route.timeout)
	defer cancel()
	resumed := req.r.Header.Get(lastEventHeader)
	cursor := cmp.Or(resumed, q.Cursor)
	if cursor == "" {
		return h.cfg.Delivery.FeedEnd(ctx, req.space)
	}
	_, err := h.cfg.Delivery.Feed(ctx, req.space, page.Request{Limit: 1, Cursor: cursor})
	if fault.Is(err, fault.InvalidRequest) && resumed != "" {
		err = fault.Invalid(lastEventHeader, "%s", fault.As(err).Message)
	}
	return cursor, err
}

// message frames an event. A line feed in its data becomes a new data line, which readers turn
// back into one. A carriage return cannot be carried; it is only white space in JSON, so it is
// dropped, and the exact bytes are added as data_base64.
func message(event delivery.Event, cursor string) []byte {
	object := event.AppendJSON(nil)
	if bytes.IndexByte(event.Data, '\r') >= 0 {
		object = append(bytes.ReplaceAll(object[:len(object)-1], []byte("\r"), nil), `,"data_base64":"`...)
		object = append(base64.StdEncoding.AppendEncode(object, event.Data), `"}`...)
	}
	text := append(make([]byte, 0, len(object)+64), "id: "+cursor+"\n"...)
	for line := range bytes.Lines(object) {
		text = append(append(text, "data: "...), line...)
	}
	return append(text, "\n\n"...)
}

// eventWriter lets events and keep-alives take turns on a response.
type eventWriter struct {
	mu      sync.Mutex
	w       http.ResponseWriter
	control *http.ResponseController
}

// send gives up on a reader that does not take text within replyTime.
func (e *eventWriter) send(ctx context.Context, text []byte) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	_ = e.control.SetWriteDeadline(time.Now().Add(replyTime))
	if err := ctx.Err(); err != nil { // after the line above, which may have undone the parting deadline
		return err
	}
	if _, err := e.w.Write(text); err != nil {
		return err
	}
	return e.control.Flush()
}

func (e *eventWriter) keepAlive(ctx context.Context) {
	ticker := time.NewTicker(keepAlive)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			_ = e.send(ctx, []byte(": keep-alive\n\n")) // a failed write ends the request's context
		}
	}
}
