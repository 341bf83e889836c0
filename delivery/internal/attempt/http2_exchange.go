package attempt

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/net/http2"
)

// http2Exchange is one request and its response on an HTTP/2 connection.
type http2Exchange struct {
	*http2Conn
	c        *conn
	deadline time.Time
	resp     response
	// keep is how much of the body is wanted, and received how much has come.
	keep, received int
	// sent says that the request is whole, ended that the response is, and reset that neither can go on.
	sent, ended, reset bool
	readErr            error
}

// exchangeFrames is the HTTP/2 form of writing a request and reading its response. As in HTTP/1.1,
// readErr is set only if no final status arrived.
func (e *Endpoint) exchangeFrames(c *conn, req *request) (resp response, writeErr, readErr error) {
	x := &http2Exchange{http2Conn: c.http2, c: c, deadline: req.deadline, keep: req.keep}
	x.limited.N = wireBytes
	scheme := "http"
	if e.to.Secure {
		scheme = "https"
	}
	if writeErr = x.writeHeaders(e.method, scheme, req.uri, string(e.head)+string(req.head), req.length == 0); writeErr == nil {
		writeErr = x.writeBody(req)
	}
	if isBodyFault(writeErr) {
		return response{}, writeErr, nil
	}
	if x.resp.status != 0 {
		c.shortenReadDeadline(x.deadline)
	}
	for !x.ended && x.received <= x.keep+drainedBytes && x.read() {
	}
	if x.resp.status == 0 {
		if x.limited.N <= 0 {
			x.readErr = errBadFrames
		}
		return x.resp, writeErr, explainFrames(x.readErr)
	}
	x.resp.truncated = x.resp.truncated || !x.ended || x.received > x.keep
	x.resp.reusable = x.sent && x.ended && x.readErr == nil && !x.goingAway
	x.resp.decompress(x.keep)
	return x.resp, writeErr, nil
}

// writeBody sends as much as the receiver's windows allow, and reads frames while they are shut. It
// stops at a refusal, but a receiver that answers 2xx first and reads afterwards gets the whole body.
func (x *http2Exchange) writeBody(req *request) error {
	chunk := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(chunk)
	body := req.body.Open()
	defer func() { _ = body.Close() }()

	for left := int64(req.length); left > 0; {
		if x.reset || x.resp.status >= http.StatusMultipleChoices {
			return nil
		}
		n := min(left, frameSize, x.connWindow, x.streamWindow)
		if n <= 0 {
			if !x.read() {
				return x.readErr
			}
			continue
		}
		if _, err := io.ReadFull(body, chunk[:n]); err != nil {
			return &stepError{stepLoadBody, err}
		}
		left, x.connWindow, x.streamWindow = left-n, x.connWindow-n, x.streamWindow-n
		if err := x.framer.WriteData(x.stream, left == 0, chunk[:n]); err != nil {
			return err
		}
	}
	x.sent = true
	return nil
}

// read takes in one frame, and reports whether there may be more.
func (x *http2Exchange) read() bool {
	if x.readErr != nil || x.reset {
		return false
	}
	frame, err := x.framer.ReadFrame()
	if err != nil {
		x.readErr = err
		return false
	}
	ours := frame.Header().StreamID == x.stream
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		if ours {
			x.readErr = x.takeHeaders(f)
		}
	case *http2.DataFrame:
		if x.owed += f.Length; ours {
			x.readErr = x.takeData(f)
		}
	case *http2.RSTStreamFrame:
		if x.reset = ours; ours && !x.ended {
			// Only REFUSED_STREAM promises that the request was not acted on, and so may be sent again.
			x.resp.begun = x.resp.begun || f.ErrCode != http2.ErrCodeRefusedStream
			x.readErr = &http2Failure{"CONNECTION_RESET", "reset the HTTP/2 request with " + f.ErrCode.String() + "; look for the cause in its log"}
		}
	default:
		x.readErr = x.control(frame)
	}
	return x.readErr == nil
}

func (x *http2Exchange) takeHeaders(f *http2.MetaHeadersFrame) error {
	x.resp.begun, x.ended = true, f.StreamEnded()
	if x.resp.status != 0 {
		return nil // these are trailers
	}
	status, err := strconv.Atoi(f.PseudoValue("status"))
	switch {
	case err != nil || status < http.StatusContinue || status > 999 || status < http.StatusOK && x.ended:
		return errBadFrames
	case status < http.StatusOK:
		return nil
	}
	x.resp.status, x.resp.header, x.resp.truncated = status, http.Header{}, f.Truncated
	for _, field := range f.RegularFields() {
		x.resp.header.Add(field.Name, field.Value)
	}
	if x.sent {
		x.c.shortenReadDeadline(x.deadline)
	}
	return nil
}

func (x *http2Exchange) takeData(f *http2.DataFrame) error {
	if x.resp.begun = true; x.resp.status == 0 {
		return errBadFrames
	}
	data := f.Data()
	x.resp.body = append(x.resp.body, data[:min(len(data), x.keep+1-len(x.resp.body))]...)
	x.received, x.ended = x.received+len(data), f.StreamEnded()
	return nil
}
