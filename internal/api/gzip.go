package api

import (
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	encodingHeader = "Content-Encoding"
	gzipMagic      = "\x1f\x8b"
	// gzipSlack is how far a stream may run ahead of its content. It covers the largest header, the
	// decoder's window, and thousands of members or flushes.
	gzipSlack = 256 << 10
)

var (
	errUndeclaredGzip = fault.Invalid(encodingHeader, "the body is compressed with gzip; say so with Content-Encoding: gzip")
	errHollowGzip     = fault.New(fault.TooLarge, "the gzip stream is much longer than its content; compress the body in one piece")
)

// gzipped reports whether the body is declared as gzip, and refuses any other encoding.
func gzipped(header http.Header) (found bool, _ error) {
	for _, line := range header[encodingHeader] {
		for name := range strings.SplitSeq(line, ",") {
			switch name = strings.ToLower(strings.TrimSpace(name)); {
			case name == "" || name == "identity":
			case name != "gzip" && name != "x-gzip":
				return false, fault.Invalid(encodingHeader, "%.40q is not read; send the body plain, or compressed with gzip", name)
			case found:
				return false, fault.Invalid(encodingHeader, "names gzip twice; compress the body once")
			default:
				found = true
			}
		}
	}
	return found, nil
}

// longestGzip bounds a stream that has given so many bytes. Empty members and blocks give none, so
// without it they could keep the decoder busy for as long as they came.
func longestGzip(inflated int) int { return inflated + inflated/8 + gzipSlack }

// inflater reads the content of a gzip body of any number of members. An empty body has no content.
// A fault of the stream is a *fault.Error, and a fault of the connection is returned as it is.
type inflater struct {
	wire    gzipWire
	decoder *gzip.Reader
}

func (z *inflater) Read(p []byte) (n int, err error) {
	if z.decoder == nil {
		if z.decoder, err = gzip.NewReader(&z.wire); errors.Is(err, gzip.ErrHeader) {
			return 0, fault.Invalid(encodingHeader, "says gzip, but the body is not gzip")
		}
	}
	if err == nil {
		n, err = z.decoder.Read(p)
		z.wire.inflated += n
	}
	switch {
	case err == nil || errors.Is(err, io.EOF):
		return n, err
	case z.wire.err != nil && errors.Is(err, z.wire.err):
		return n, err
	}
	return n, fault.New(fault.InvalidRequest, "the gzip body is corrupt, cut short or followed by other bytes; "+
		"curl needs --data-binary to send it whole")
}

// gzipWire counts the compressed bytes, and ends them at longestGzip.
type gzipWire struct {
	body           io.Reader
	read, inflated int
	// err is the last error of Read.
	err error
}

func (w *gzipWire) Read(p []byte) (n int, _ error) {
	if w.read > longestGzip(w.inflated) {
		w.err = errHollowGzip
		return 0, w.err
	}
	n, w.err = w.body.Read(p)
	w.read += n
	return n, w.err
}
