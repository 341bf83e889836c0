package attempt

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// keptBytes is how much of the headers, and of the body, reaches the log.
	keptBytes = 4 << 10
	// drainedBytes is how much more is worth reading to keep the connection.
	drainedBytes = 64 << 10
	// wireBytes bounds all that is read for one attempt, headers included.
	wireBytes = 256 << 10
	// afterStatus is how long the rest may take. The status has decided the attempt by then.
	afterStatus = 2 * time.Second
)

var errNotHTTP = errors.New("the answer is not HTTP")

// response is what arrived, before masking.
type response struct {
	begun     bool
	status    int
	header    http.Header
	body      []byte
	truncated bool
	// closing means that the receiver announced the connection's end.
	closing  bool
	reusable bool
}

// wire is a buffered view of a connection that ends after wireBytes.
type wire struct {
	limited io.LimitedReader
	*bufio.Reader
}

var wires = sync.Pool{New: func() any { return &wire{Reader: bufio.NewReaderSize(nil, 2048)} }}

// readResponse fails only if no final status arrives. Whatever goes wrong later only cuts the log short.
func readResponse(c *conn, deadline time.Time) (resp response, err error) {
	w := wires.Get().(*wire)
	w.limited = io.LimitedReader{R: c, N: wireBytes}
	w.Reset(&w.limited)
	defer func() {
		w.limited.R = nil
		wires.Put(w)
	}()

	if _, err := w.Peek(1); err != nil {
		return resp, err
	}
	resp.begun = true
	if resp.status, err = finalStatus(w.Reader); err != nil {
		if w.limited.N == 0 {
			err = errNotHTTP
		}
		return resp, err
	}
	if soon := time.Now().Add(afterStatus); soon.Before(deadline) {
		_ = c.SetReadDeadline(soon)
	}
	parsed, err := http.ReadResponse(w.Reader, nil)
	if err != nil {
		resp.truncated = true
		return resp, nil
	}
	resp.header, resp.closing = parsed.Header, parsed.Close
	// The body is not closed, because that would read it to its end.
	ended := resp.readBody(parsed)
	resp.reusable = ended && !parsed.Close && w.Buffered() == 0 && resp.status != http.StatusSwitchingProtocols
	return resp, nil
}

// finalStatus skips interim responses and returns the status of the next, which it leaves unread.
func finalStatus(r *bufio.Reader) (int, error) {
	for {
		start, err := r.Peek(len("HTTP/1.1 200 "))
		if n := min(len(start), len("HTTP/1.")); string(start[:n]) != "HTTP/1."[:n] {
			return 0, errNotHTTP
		}
		if err != nil {
			return 0, err
		}
		status, _ := strconv.Atoi(string(start[len("HTTP/1.1 "):len("HTTP/1.1 200")]))
		if status < http.StatusContinue || start[len(start)-1] > ' ' {
			return 0, errNotHTTP
		}
		if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
			return status, nil
		}
		if _, err := http.ReadResponse(r, nil); err != nil {
			return 0, errNotHTTP
		}
	}
}

// readBody keeps the start of the body and reports whether it reached the end.
func (r *response) readBody(parsed *http.Response) bool {
	if parsed.Body == http.NoBody {
		return true
	}
	var err error
	if size := parsed.ContentLength; size > 0 && size <= keptBytes {
		r.body = make([]byte, size)
		var n int
		n, err = io.ReadFull(parsed.Body, r.body)
		r.body = r.body[:n]
	} else {
		r.body, err = io.ReadAll(io.LimitReader(parsed.Body, keptBytes+1))
	}
	ended := err == nil
	r.truncated = err != nil || len(r.body) > keptBytes
	if ended && r.truncated {
		ended = false
		if parsed.ContentLength <= drainedBytes && !parsed.Close {
			_, err = io.CopyN(io.Discard, parsed.Body, drainedBytes)
			ended = errors.Is(err, io.EOF)
		}
	}
	if strings.EqualFold(parsed.Header.Get("Content-Encoding"), "gzip") {
		r.decompress()
	}
	return ended
}

// decompress keeps the log readable for a receiver that compresses without being asked.
func (r *response) decompress() {
	unzip, err := gzip.NewReader(bytes.NewReader(r.body))
	if err != nil {
		return
	}
	r.body, err = io.ReadAll(io.LimitReader(unzip, keptBytes+1))
	r.truncated = err != nil || len(r.body) > keptBytes
}
