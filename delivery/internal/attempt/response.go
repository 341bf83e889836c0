package attempt

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"
)

const (
	// keptBytes is how much of the headers, and of the body, reaches the log.
	keptBytes = 4 << 10
	// drainedBytes is how much more is worth reading to keep the connection.
	drainedBytes = 64 << 10
	// wireBytes bounds all that is read for one attempt, headers included.
	wireBytes = 256 << 10
	// afterStatus is how long the headers and body may take once the status has arrived. They are only
	// for the log and Retry-After: the status alone decides whether the attempt succeeded.
	afterStatus = 2 * time.Second
)

// response is what arrived, before masking.
type response struct {
	begun     bool
	status    int
	header    http.Header
	body      []byte
	truncated bool
	// old means HTTP/1.0, and closing that the receiver announced the connection's end.
	old, closing bool
	// doubtful means that the response breaks HTTP's rules, so that the next one's start is not certain.
	doubtful bool
	reusable bool
	// suggestsHTTP2 means that the receiver turned the request away as one that speaks only HTTP/2 would.
	suggestsHTTP2 bool
}

// wire is a buffered view of a connection that ends after wireBytes.
type wire struct {
	limited io.LimitedReader
	*bufio.Reader
	// These are here so that they cost no allocation.
	resp    response
	chunked chunkReader
	counted io.LimitedReader
}

var wires = sync.Pool{New: func() any { return &wire{Reader: bufio.NewReaderSize(nil, 2048)} }}

// openWire returns a wire that the caller must release.
func openWire(r io.Reader) *wire {
	w := wires.Get().(*wire)
	w.limited = io.LimitedReader{R: r, N: wireBytes}
	w.Reset(&w.limited)
	return w
}

func (w *wire) release() {
	w.limited.R, w.resp = nil, response{}
	wires.Put(w)
}

// readResponse reads an HTTP/1.1 response. It fails only if no final status arrives. A fault after the
// status only shortens what is logged.
func readResponse(c *conn, req *request) (response, error) {
	w := openWire(c)
	defer w.release()
	resp := &w.resp
	if err := resp.readStatus(w.Reader); err != nil {
		if w.limited.N == 0 {
			err = errNotHTTP
		}
		return *resp, err
	}
	c.shortenReadDeadline(req.deadline)
	if err := resp.readHeader(w.Reader); err != nil {
		resp.truncated = true
		return *resp, nil
	}
	ended := w.readBody(resp.bodyLength(), req.keep)
	resp.reusable = ended && !resp.closing && !resp.doubtful && w.Buffered() == 0
	resp.decompress(req.keep)
	return *resp, nil
}

// readBody keeps the start of the body and reports whether it reached the end.
func (w *wire) readBody(length int64, keep int) (ended bool) {
	resp := &w.resp
	if length == 0 {
		return true
	}
	if length > 0 && length <= int64(keep) {
		resp.body = make([]byte, length)
		n, err := io.ReadFull(w.Reader, resp.body)
		resp.body, resp.truncated = resp.body[:n], resp.truncated || err != nil
		return err == nil
	}
	var body io.Reader = w.Reader
	if length == inChunks {
		w.chunked = chunkReader{w: w.Reader, resp: resp}
		body = &w.chunked
	}
	var err error
	w.counted = io.LimitedReader{R: body, N: int64(keep) + 1}
	resp.body, err = io.ReadAll(&w.counted)
	if err == nil && len(resp.body) <= keep && length < 0 && w.limited.N > 0 {
		return true
	}
	resp.truncated = true
	if len(resp.body) <= keep || length > drainedBytes || resp.closing || resp.doubtful {
		return false
	}
	if length == inChunks {
		_, err = io.CopyN(io.Discard, body, drainedBytes)
		return errors.Is(err, io.EOF)
	}
	_, err = w.Discard(int(length) - len(resp.body))
	return err == nil
}

// decompress keeps the log readable for a receiver that compresses without being asked.
func (r *response) decompress(keep int) {
	if !httpguts.HeaderValuesContainsToken(r.header["Content-Encoding"], "gzip") &&
		!httpguts.HeaderValuesContainsToken(r.header["Transfer-Encoding"], "gzip") {
		return
	}
	unzip, err := gzip.NewReader(bytes.NewReader(r.body))
	if err != nil {
		return
	}
	r.body, err = io.ReadAll(io.LimitReader(unzip, int64(keep)+1))
	r.truncated = err != nil || len(r.body) > keep
}
