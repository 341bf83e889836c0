package attempt

import (
	"bufio"
	"bytes"
	"errors"
	"net/http"
	"net/textproto"
	"strings"

	"golang.org/x/net/http/httpguts"
)

var (
	errNotHTTP = errors.New("the answer is not HTTP")
	// errFrames means that an HTTP/1.1 request was answered with the first frame of HTTP/2.
	errFrames = errors.New("the answer is in HTTP/2")
)

// readStatus skips interim responses and reads the start of the final one, up to its status code.
func (r *response) readStatus(w *bufio.Reader) error {
	for {
		status, err := r.readStatusCode(w)
		if err != nil {
			return err
		}
		if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
			r.status = status
			return nil
		}
		var interim response
		if err := interim.readHeader(w); err != nil {
			return err
		}
	}
}

// readStatusCode fails at the first byte that cannot belong to a status line, so that a server of
// another protocol is not waited for.
func (r *response) readStatusCode(w *bufio.Reader) (status int, err error) {
	c, err := w.ReadByte()
	for ; err == nil && (c == '\r' || c == '\n'); c, err = w.ReadByte() {
		r.doubtful = true
	}
	if err != nil {
		return 0, err
	}
	if r.begun = true; c == 0 && startsFrame(w) {
		return 0, errFrames
	}
	for i := 0; err == nil && i < len("HTTP/"); i++ {
		if c != "HTTP/"[i] && c != "http/"[i] {
			return 0, errNotHTTP
		}
		c, err = w.ReadByte()
	}
	version := make([]byte, 0, len("1.1"))
	for ; err == nil && len(version) < cap(version) && (isDigit(c) || c == '.'); c, err = w.ReadByte() {
		version = append(version, c)
	}
	r.old = string(version) == "1.0"
	r.doubtful = r.doubtful || !r.old && string(version) != "1.1"
	spaces, digits := 0, 0
	for ; err == nil && (c == ' ' || c == '\t'); c, err = w.ReadByte() {
		spaces++
	}
	for ; err == nil && digits <= len("200") && isDigit(c); c, err = w.ReadByte() {
		status, digits = 10*status+int(c-'0'), digits+1
	}
	switch {
	case err != nil:
		return 0, err
	case len(version) == 0 || spaces == 0 || digits != len("200") || status < http.StatusContinue:
		return 0, errNotHTTP
	}
	return status, w.UnreadByte()
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// startsFrame reports whether the bytes after a zero are the header of a SETTINGS or GOAWAY frame.
func startsFrame(w *bufio.Reader) bool {
	const settings, goAway = 4, 7
	rest, err := w.Peek(8)
	return err == nil && (rest[2] == settings || rest[2] == goAway) && string(rest[4:]) == "\x00\x00\x00\x00"
}

// readHeader reads the rest of the status line and the header lines. It keeps each whole line that
// it can make sense of, even if it then fails.
func (r *response) readHeader(w *bufio.Reader) error {
	if _, err := readLine(w); err != nil {
		return err
	}
	r.header = http.Header{}
	var last []string // the values of the previous line's name
	folds := 0
	for {
		line, err := readLine(w)
		if err != nil || len(line) == 0 {
			return err
		}
		if bytes.ContainsFunc(line, isControl) {
			r.doubtful = true
			for i, c := range line {
				if isControl(rune(c)) {
					line[i] = ' '
				}
			}
		}
		text := string(line)
		if last != nil && (text[0] == ' ' || text[0] == '\t') {
			// Each continuation copies the value, so their number is bounded.
			const mostFolds = 64
			if r.doubtful, folds = true, folds+1; folds <= mostFolds {
				last[len(last)-1] = textproto.TrimString(last[len(last)-1] + " " + textproto.TrimString(text))
			}
			continue
		}
		name, value, found := strings.Cut(text, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) {
			r.doubtful, last = true, nil
			if name = textproto.TrimString(name); !found || !httpguts.ValidHeaderFieldName(name) {
				continue
			}
		}
		name = textproto.CanonicalMIMEHeaderKey(name)
		last = append(r.header[name], textproto.TrimString(value))
		r.header[name] = last
	}
}

func isControl(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }

// readLine returns a line without its CRLF or LF. The line is valid until the next read.
func readLine(w *bufio.Reader) ([]byte, error) {
	line, err := w.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		line = bytes.Clone(line)
		var rest []byte
		rest, err = w.ReadBytes('\n')
		line = append(line, rest...)
	}
	if err != nil {
		return nil, err
	}
	return bytes.TrimRight(line, "\r\n"), nil
}
