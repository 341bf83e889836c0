package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
)

// A body of up to smallBody bytes takes nothing from bodyMemory; the limit on requests bounds those.
// Large uploads can therefore never keep an ordinary publish waiting.
const smallBody = 16 << 10

var errOverloaded = fault.Busy("this node has too much work at once; try again shortly")

// readBody returns the body as UTF-8, inflated if it came with gzip. It stops reading as soon as it
// knows that the text is longer than limit; UTF-16 may take twice as many bytes on the way.
func (req *request) readBody(limit int) ([]byte, error) {
	compressed, err := gzipped(req.r.Header)
	if err != nil {
		return nil, err
	}
	var body []byte
	switch declared := req.r.ContentLength; { // -1 if unknown
	case compressed && declared <= int64(longestGzip(2*limit)):
		body, err = req.readLarge(&inflater{wire: gzipWire{body: req.r.Body}}, -1, limit)
	case declared > 2*int64(limit):
		err = tooLarge(limit)
	case declared >= 0 && declared <= smallBody:
		body, err = fill(req.r.Body, nil, int(declared))
	default:
		body, err = req.readLarge(req.r.Body, int(declared), limit)
	}
	if err != nil {
		if fault.Is(err, fault.TooLarge) && req.r.ProtoMajor == 1 {
			req.w.Header().Set("Connection", "close") // or net/http would read on before it answers
		}
		return nil, err
	}
	if !compressed && bytes.HasPrefix(body, []byte(gzipMagic)) {
		return nil, errUndeclaredGzip
	}
	text, err := input.Text(body)
	if len(text) > limit {
		return nil, tooLarge(limit)
	}
	return text, err
}

// readLarge reads a body that may be over smallBody, and so may need room in bodyMemory. Declared is
// its length, or -1 if that is unknown.
func (req *request) readLarge(source io.Reader, declared, limit int) ([]byte, error) {
	body, err := fill(source, nil, 2)
	if err != nil || len(body) < 2 {
		return body, err
	}
	const longestMark = 3
	most := limit + longestMark
	if input.IsUTF16(body) {
		most += limit
	}
	if declared > most {
		return nil, tooLarge(limit)
	}
	if declared >= 0 {
		if err := req.reserve(declared); err != nil {
			return nil, err
		}
		return fill(source, body, declared)
	}
	for size := min(smallBody, most+1); ; size = min(2*size, most+1) {
		if body, err = fill(source, body, size); err != nil || len(body) < size {
			req.shrinkReservation(size)
			return body, err
		}
		if len(body) > most {
			return nil, tooLarge(limit)
		}
		// Reserve the most that the body can need, all at once. Requests that each held a part of the
		// budget could wait for one another.
		if req.reserved == 0 {
			if err := req.reserve(most); err != nil {
				return nil, err
			}
		}
	}
}

// reserve waits for n bytes of the body budget, which the request holds until it ends. Meanwhile the
// body waits in the network, not in memory.
func (req *request) reserve(n int) error {
	ctx, cancel := context.WithTimeout(req.r.Context(), req.h.cfg.Limits.Timeout/2)
	defer cancel()
	if !req.h.bodyMemory.wait(ctx, req.owner, n) {
		return errOverloaded
	}
	req.reserved = n
	return nil
}

// shrinkReservation gives back all but n bytes of what the request reserved before it knew its body's length.
func (req *request) shrinkReservation(n int) {
	if req.reserved > n {
		req.h.bodyMemory.give(req.owner, req.reserved-n)
		req.reserved = n
	}
}

// fill reads until body holds size bytes or the source ends.
func fill(source io.Reader, body []byte, size int) ([]byte, error) {
	body = slices.Grow(body, size-len(body))
	for len(body) < size {
		n, err := source.Read(body[len(body):size])
		body = body[:len(body)+n]
		switch {
		case err == nil:
		case errors.Is(err, io.EOF):
			return body, nil
		case fault.As(err) != nil:
			return nil, err
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, fault.New(fault.InvalidRequest, "the body did not arrive in time")
		default:
			return nil, fault.New(fault.InvalidRequest, "the body broke off before its end")
		}
	}
	return body, nil
}

func tooLarge(limit int) error {
	return fault.New(fault.TooLarge, "the body is larger than %d bytes", limit)
}
