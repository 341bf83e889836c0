package eventfile

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
)

// Unzip returns the content of a file, inflated if the file is gzip.
func Unzip(file io.Reader) (*bufio.Reader, error) {
	source := bufio.NewReader(file)
	if start, _ := source.Peek(2); string(start) != "\x1f\x8b" { // an error comes again on reading
		return source, nil
	}
	decoder, err := gzip.NewReader(source)
	if err != nil {
		return nil, damaged(err)
	}
	return bufio.NewReader(unzipped{decoder}), nil
}

// unzipped names gzip as the cause of the decoder's errors.
type unzipped struct{ decoder io.Reader }

func (u unzipped) Read(p []byte) (int, error) {
	n, err := u.decoder.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

func damaged(cause error) error {
	return fmt.Errorf("the gzip data is corrupt or cut short: %w", cause)
}
