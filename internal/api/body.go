package api

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
)

// A body of up to smallBody bytes is paid for by its request's place, so that large uploads can
// never keep an ordinary publish waiting.
const smallBody = 16 << 10

var errOverloaded = fault.Busy("this node has too much work at once; try again shortly")

// readBody returns the body as UTF-8. It stops reading as soon as it knows that the text is longer
// than limit; UTF-16 may take twice as many bytes on the way.
func (c *call) readBody(limit int) ([]byte, error) {
	if encoding := c.r.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, fault.Invalid("Content-Encoding", "compressed bodies are not read; send plain JSON")
	}
	declared := c.r.ContentLength // -1 if unknown
	if declared > 2*int64(limit) {
		return nil, c.tooLarge(limit)
	}
	var body []byte
	var err error
	if declared >= 0 && declared <= smallBody {
		body, err = c.fill(nil, int(declared))
	} else {
		body, err = c.readLarge(int(declared), limit)
	}
	if err != nil {
		return nil, err
	}
	text, err := input.Text(body)
	if len(text) > limit {
		return nil, c.tooLarge(limit)
	}
	return text, err
}

func (c *call) readLarge(declared, limit int) ([]byte, error) {
	body, err := c.fill(nil, 2)
	if err != nil || len(body) < 2 {
		return body, err
	}
	const longestMark = 3
	most := limit + longestMark
	if input.IsUTF16(body) {
		most += limit
	}
	if declared > most {
		return nil, c.tooLarge(limit)
	}
	if declared >= 0 {
		if err := c.reserve(declared); err != nil {
			return nil, err
		}
		return c.fill(body, declared)
	}
	for size := min(smallBody, most+1); ; size = min(2*size, most+1) {
		if body, err = c.fill(body, size); err != nil || len(body) < size {
			return body, err
		}
		if len(body) > most {
			return nil, c.tooLarge(limit)
		}
		// All at once: requests that each held a part could wait on one another.
		if c.reserved == 0 {
			if err := c.reserve(most); err != nil {
				return nil, err
			}
		}
	}
}

// reserve waits for n bytes of the body budget, which the call holds until it ends. Meanwhile the
// body waits in the network, not in memory.
func (c *call) reserve(n int) error {
	ctx, cancel := context.WithTimeout(c.r.Context(), c.h.cfg.Limits.Timeout/2)
	defer cancel()
	if !c.h.bodyMemory.wait(ctx, c.owner, n) {
		return errOverloaded
	}
	c.reserved = n
	return nil
}

// fill reads until body holds size bytes or the request's body ends.
func (c *call) fill(body []byte, size int) ([]byte, error) {
	body = slices.Grow(body, size-len(body))
	for len(body) < size {
		n, err := c.r.Body.Read(body[len(body):size])
		body = body[:len(body)+n]
		switch {
		case err == nil:
		case errors.Is(err, io.EOF):
			return body, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, fault.New(fault.InvalidRequest, "the body did not arrive in time")
		default:
			return nil, fault.New(fault.InvalidRequest, "the body broke off before its end")
		}
	}
	return body, nil
}

func (c *call) tooLarge(limit int) error {
	if c.r.ProtoMajor == 1 {
		c.w.Header().Set("Connection", "close") // or net/http would read on before it answers
	}
	return fault.New(fault.TooLarge, "the body is larger than %d bytes", limit)
}
