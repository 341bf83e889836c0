package sdk

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// longestSilence is three of the server's keep-alive intervals.
const longestSilence = 45 * time.Second

// StreamOptions adjust [Client.Stream]. The zero value starts from now.
type StreamOptions struct {
	// Cursor is where to start: an event's Cursor, or a NextCursor of the feed.
	Cursor string
	// OnConnect, if set, is called on each connection with the position that it starts from.
	// No event published after its first call is missed.
	OnConnect func(cursor string)
}

// Stream yields events in commit order as they are published. Once it has connected, it reconnects
// for as long as it takes, without missing or repeating an event. It ends without an error when
// ctx does, and with one if the first connection fails or the server refuses, as for a revoked key.
func (c *Client) Stream(ctx context.Context, opts StreamOptions) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		s := stream{client: c, StreamOptions: opts, yield: yield}
		if err := s.run(ctx); err != nil && ctx.Err() == nil {
			yield(Event{}, err)
		}
	}
}

type stream struct {
	StreamOptions
	client *Client
	yield  func(Event, error) bool
	// connected says that the latest connection got as far as its first message.
	connected bool
}

func (s *stream) run(ctx context.Context) error {
	var lost error
	if err := s.client.retry(ctx, call{method: http.MethodGet}, func() error {
		if lost = s.follow(ctx); s.connected {
			return nil
		}
		return lost
	}); err != nil {
		return err
	}
	waits := newBackoff()
	for lost != nil && ctx.Err() == nil && passing(lost) {
		if s.connected {
			waits.Reset()
		}
		if err := s.client.pause(ctx, lost, max(waits.NextBackOff(), min(askedWait(lost), longestWait))); err != nil {
			return err
		}
		lost = s.follow(ctx)
	}
	return lost
}

var (
	errStreamEnded = errors.New("the stream ended")
	errSilence     = errors.New("the server has gone silent")
)

// follow reads one connection. It returns nil only if the consumer has stopped.
func (s *stream) follow(ctx context.Context) error {
	s.connected = false
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(s.client.timeout, func() { cancel(errSilence) })
	defer silence.Stop()

	resp, err := s.client.send(ctx, call{
		method: http.MethodGet, path: "/v1/events/stream", query: query("cursor", s.Cursor),
		header: http.Header{"Accept": {"text/event-stream"}},
	})
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if !strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		return errNotSealpost
	}
	for m, err := range messages(watched{resp.Body, silence}) {
		if err == nil {
			err = ctx.Err() // messages already read must not outlast the context
		}
		if err != nil {
			return &url.Error{Op: "Read", URL: s.client.base, Err: s.client.redacted(err)}
		}
		if more, err := s.take(m); !more {
			return err
		}
	}
	return &url.Error{Op: "Read", URL: s.client.base, Err: errStreamEnded}
}

func (s *stream) take(m message) (more bool, err error) {
	if m.id == "" {
		return false, errNotSealpost
	}
	s.Cursor = m.id
	if m.data == nil {
		if !s.connected && s.OnConnect != nil {
			s.OnConnect(m.id)
		}
		s.connected = true
		return true, nil
	}
	var sent struct {
		Event
		Exact []byte `json:"data_base64"`
	}
	if json.Unmarshal(m.data, &sent) != nil {
		return false, errNotSealpost
	}
	if sent.Cursor = m.id; sent.Exact != nil {
		sent.Data = sent.Exact
	}
	return s.yield(sent.Event, nil), nil
}

// watched runs a timer only while it waits for the server, so that a slow consumer does not trip it.
type watched struct {
	body    io.Reader
	silence *time.Timer
}

func (w watched) Read(p []byte) (int, error) {
	w.silence.Reset(longestSilence)
	defer w.silence.Stop()
	return w.body.Read(p)
}

// message is one server-sent event. Data is nil if it had no data line.
type message struct {
	id   string
	data []byte
}

// messages drops a message that the end of r cuts short, so that its id is not taken as seen.
func messages(r io.Reader) iter.Seq2[message, error] {
	return func(yield func(message, error) bool) {
		lines := bufio.NewScanner(r)
		lines.Buffer(nil, longestReply)
		var m message
		for lines.Scan() {
			name, value, _ := bytes.Cut(lines.Bytes(), []byte(":"))
			switch value = bytes.TrimPrefix(value, []byte(" ")); {
			case len(m.data) > longestReply:
				yield(message{}, bufio.ErrTooLong)
				return
			case string(name) == "id":
				m.id = string(value)
			case string(name) == "data" && m.data == nil:
				m.data = append([]byte{}, value...)
			case string(name) == "data":
				m.data = append(append(m.data, '\n'), value...)
			case len(lines.Bytes()) == 0 && (m.id != "" || m.data != nil):
				if !yield(m, nil) {
					return
				}
				m = message{}
			}
		}
		if err := lines.Err(); err != nil {
			yield(message{}, err)
		}
	}
}
