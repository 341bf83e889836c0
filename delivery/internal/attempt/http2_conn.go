package attempt

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// These are HTTP/2's defaults, which we keep.
const (
	initialWindow   = 65535
	frameSize       = 16 << 10
	headerTableSize = 4096
)

var errNoHTTP2 = errors.New("the receiver does not speak HTTP/2")

// http2Conn is the state of an HTTP/2 connection. It carries one request at a time, like the
// others, so it needs no goroutine and the lanes' limits on sockets hold for it.
type http2Conn struct {
	framer  *http2.Framer
	limited io.LimitedReader
	encoder *hpack.Encoder
	block   bytes.Buffer
	// stream is the id of the latest request.
	stream uint32
	// These count the bytes that the receiver lets us send: in all, for this request, and for a new one.
	connWindow, streamWindow, newWindow int64
	// owed is how much we must add to the receiver's window for a whole response to fit.
	owed      uint32
	goingAway bool
}

// startHTTP2 exchanges settings, and closes c if that fails.
func (c *conn) startHTTP2(ctx context.Context, deadline time.Time) error {
	h := &http2Conn{limited: io.LimitedReader{R: c, N: wireBytes}, connWindow: initialWindow, newWindow: initialWindow, owed: wireBytes}
	h.framer = http2.NewFramer(c, &h.limited)
	h.framer.SetMaxReadFrameSize(frameSize)
	h.framer.ReadMetaHeaders, h.framer.MaxHeaderListSize = hpack.NewDecoder(headerTableSize, nil), wireBytes
	// Without a table of earlier headers, the size of a request says nothing about the secrets in it.
	h.encoder = hpack.NewEncoder(&h.block)
	h.encoder.SetMaxDynamicTableSizeLimit(0)

	c.begin(deadline)
	stopWatching := context.AfterFunc(ctx, c.close)
	err := h.greet(c)
	if !stopWatching() {
		err = ctx.Err()
	}
	if err == nil {
		c.http2 = h
		return nil
	}
	c.close()
	if c.secure == nil && !isTimeout(err) {
		return errNoHTTP2
	}
	return &stepError{stepAnswer, c.secure.explain(explainFrames(err))}
}

func (h *http2Conn) greet(c *conn) error {
	// If a write fails, the read tells why.
	_, _ = io.WriteString(c, http2.ClientPreface)
	_ = h.framer.WriteSettings(http2.Setting{ID: http2.SettingEnablePush}, http2.Setting{ID: http2.SettingInitialWindowSize, Val: wireBytes})
	frame, err := h.framer.ReadFrame()
	if err != nil {
		return err
	}
	if _, ok := frame.(*http2.SettingsFrame); !ok {
		return errBadFrames
	}
	return h.control(frame)
}

// control acts on a frame that is no part of a response. It leaves a failed write for a read to find.
func (h *http2Conn) control(frame http2.Frame) error {
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		if f.IsAck() {
			break
		}
		if size, set := f.Value(http2.SettingInitialWindowSize); set {
			h.streamWindow, h.newWindow = h.streamWindow+int64(size)-h.newWindow, int64(size)
		}
		_ = h.framer.WriteSettingsAck()
	case *http2.PingFrame:
		if !f.IsAck() {
			_ = h.framer.WritePing(true, f.Data)
		}
	case *http2.WindowUpdateFrame:
		switch f.StreamID {
		case 0:
			h.connWindow += int64(f.Increment)
		case h.stream:
			h.streamWindow += int64(f.Increment)
		}
	case *http2.GoAwayFrame:
		if h.goingAway = true; f.LastStreamID < h.stream || f.ErrCode != http2.ErrCodeNo {
			return &http2Failure{"CONNECTION_CLOSED", "ended the HTTP/2 connection with " + f.ErrCode.String() + "; look for the cause in its log"}
		}
	case *http2.PushPromiseFrame:
		return errBadFrames
	}
	return nil
}

// writeHeaders starts a request whose headers are given as the lines of HTTP/1.1, Host first.
func (h *http2Conn) writeHeaders(method, scheme, uri, lines string, noBody bool) error {
	h.stream, h.streamWindow = (h.stream+1)|1, h.newWindow
	if h.owed > 0 {
		if err := h.framer.WriteWindowUpdate(0, h.owed); err != nil {
			return err
		}
		h.owed = 0
	}
	h.block.Reset()
	add := func(name, value string) { _ = h.encoder.WriteField(hpack.HeaderField{Name: name, Value: value}) } // a buffer takes all
	add(":method", method)
	add(":scheme", scheme)
	add(":path", uri)
	for line := range strings.SplitSeq(strings.TrimSuffix(lines, "\r\n\r\n"), "\r\n") {
		name, value, _ := strings.Cut(line, ":")
		if name == "Host" {
			name = ":authority"
		}
		add(strings.ToLower(name), strings.Trim(value, " \t"))
	}
	fragment := h.block.Next(frameSize)
	err := h.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID: h.stream, BlockFragment: fragment, EndHeaders: h.block.Len() == 0, EndStream: noBody,
	})
	for err == nil && h.block.Len() > 0 {
		fragment = h.block.Next(frameSize)
		err = h.framer.WriteContinuation(h.stream, h.block.Len() == 0, fragment)
	}
	return err
}

// http2Failure is an error code of the log, and a cause that is worded to follow the receiver's name.
type http2Failure struct{ code, what string }

func (f *http2Failure) Error() string { return f.what }

var errBadFrames = &http2Failure{"INVALID_RESPONSE", "answered with malformed HTTP/2; look for the cause in its log"}

// explainFrames replaces the framer's errors, which can quote the receiver.
func explainFrames(err error) error {
	_, ofConn := errors.AsType[http2.ConnectionError](err)
	_, ofStream := errors.AsType[http2.StreamError](err)
	if ofConn || ofStream || errors.Is(err, http2.ErrFrameTooLarge) {
		return errBadFrames
	}
	return err
}
