package attempt

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// These stand for the length of a body that has no Content-Length.
const (
	untilClosed = -1
	inChunks    = -2
)

// bodyLength finds where the body ends, by RFC 9112, section 6.3. Where the headers break those
// rules it makes the best guess, and marks the response as doubtful.
func (r *response) bodyLength() int64 {
	connection := r.header["Connection"]
	r.closing = httpguts.HeaderValuesContainsToken(connection, "close") ||
		r.old && !httpguts.HeaderValuesContainsToken(connection, "keep-alive")

	length := r.contentLength()
	if codings := r.header["Transfer-Encoding"]; codings != nil {
		plain := len(codings) == 1 && strings.EqualFold(codings[0], "chunked")
		r.doubtful = r.doubtful || !plain || r.old || length != untilClosed
		if httpguts.HeaderValuesContainsToken(codings, "chunked") {
			length, r.truncated = inChunks, false
		}
	}
	if r.status == http.StatusSwitchingProtocols || r.status == http.StatusNoContent || r.status == http.StatusNotModified {
		// A receiver that announces a body here may send one later.
		r.doubtful = r.doubtful || length > 0 || length == inChunks || r.status == http.StatusSwitchingProtocols
		return 0
	}
	r.closing = r.closing || length == untilClosed
	return length
}

// contentLength takes the least of several lengths, so that it waits for no bytes that may never come.
func (r *response) contentLength() int64 {
	length := int64(untilClosed)
	for _, value := range r.header["Content-Length"] {
		for text := range strings.SplitSeq(value, ",") {
			n, err := strconv.ParseUint(textproto.TrimString(text), 10, 63)
			switch {
			case err != nil:
				r.doubtful = true
			case length == untilClosed:
				length = int64(n)
			case length != int64(n):
				length, r.doubtful, r.truncated = min(length, int64(n)), true, true
			}
		}
	}
	return length
}

var errBrokenChunk = errors.New("the chunked body is malformed")

// chunkReader reads a chunked body and its trailer. A body that was announced as chunked, and does
// not start like one, is read as it is.
type chunkReader struct {
	w    *bufio.Reader
	resp *response
	// left is what remains of the current chunk.
	left              uint64
	begun, raw, ended bool
}

func (c *chunkReader) Read(p []byte) (n int, err error) {
	if !c.begun {
		if first, err := c.w.Peek(1); err == nil && !strings.ContainsRune("0123456789abcdefABCDEF", rune(first[0])) {
			c.begun, c.raw, c.resp.doubtful = true, true, true
		}
	}
	if c.raw {
		return c.w.Read(p)
	}
	if c.left == 0 && !c.ended {
		err = c.nextChunk()
	}
	if c.ended {
		return 0, io.EOF
	}
	if err == nil {
		n, err = c.w.Read(p[:min(uint64(len(p)), c.left)])
		c.left -= uint64(n)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (c *chunkReader) nextChunk() error {
	if c.begun {
		if end, err := c.line(); err != nil || len(end) > 0 {
			return errBrokenChunk
		}
	}
	c.begun = true
	line, err := c.line()
	if err != nil {
		return err
	}
	size, _, _ := bytes.Cut(line, []byte(";"))
	if c.left, err = strconv.ParseUint(string(bytes.TrimSpace(size)), 16, 63); err != nil {
		return errBrokenChunk
	}
	for c.ended = c.left == 0; c.ended; {
		// The body is whole by now, so a broken trailer costs only the connection.
		if line, err := c.line(); err != nil || len(line) == 0 {
			c.resp.doubtful = c.resp.doubtful || err != nil
			break
		}
	}
	return nil
}

func (c *chunkReader) line() ([]byte, error) {
	line, err := c.w.ReadSlice('\n')
	c.resp.doubtful = c.resp.doubtful || !bytes.HasSuffix(line, []byte("\r\n"))
	return bytes.TrimRight(line, "\r\n"), err
}
