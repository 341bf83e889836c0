package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/sealpost/sealpost/internal/cli/eventfile"
	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/internal/input"
)

var errInterrupted = errors.New("interrupted")

// await lets a signal end a read that cannot be cancelled. The read is left to end with the process.
func await[T any](ctx context.Context, read func() (T, error)) (zero T, _ error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return zero, errInterrupted
	}
}

// open opens a file, or standard input for "-".
func open(path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(os.Stdin), nil
	}
	return os.Open(path)
}

// readFile reads what could be one request.
func readFile(ctx context.Context, path string) ([]byte, error) {
	return await(ctx, func() ([]byte, error) {
		file, err := open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		return readAll(path, file)
	})
}

func readAll(name string, file io.Reader) ([]byte, error) {
	const longest = 64 << 20
	content, err := io.ReadAll(io.LimitReader(file, longest+1))
	if len(content) > longest {
		return nil, errors.New(name + " is larger than 64 MiB")
	}
	return content, err
}

func unzip(name string, content []byte) ([]byte, error) {
	plain, err := eventfile.Unzip(bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	return readAll(name, plain)
}

// readJSON returns a flag's own text, the file named after an @, or standard input for "-".
// The last two may be gzipped.
func readJSON(ctx context.Context, flag, value string) ([]byte, error) {
	content := []byte(value)
	if path, named := strings.CutPrefix(value, "@"); named || value == "-" {
		var err error
		if content, err = readFile(ctx, path); err == nil {
			content, err = unzip(path, content)
		}
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
	}
	text, err := input.Text(content)
	if err == nil {
		err = input.Value(text)
	}
	if err != nil {
		return nil, usage("--%s: %w", flag, err)
	}
	return text, nil
}

// Consent holds the flag of a command that cannot be undone.
type Consent struct {
	Yes bool `short:"y" help:"Do not ask first. Only a terminal is asked."`
}

// ask puts the question, whose %s is the id, and returns nil for a yes. A script is not asked: it has said what it wants.
func (c Consent) ask(s *session, id, question string) error {
	if !c.Yes && term.IsTerminal(os.Stdin) && term.IsTerminal(os.Stderr) {
		fmt.Fprintf(os.Stderr, question+" [y/N] ", term.Line(id))
		answer, _ := await(s.ctx, func() (answer string, err error) { // no answer is a no
			_, err = fmt.Scanln(&answer)
			return strings.ToLower(answer), err
		})
		if answer != "y" && answer != "yes" {
			return errors.New("nothing was changed")
		}
	}
	return nil
}

// remove asks, acts, and prints the result.
func (c Consent) remove(s *session, id, question, result string, act func(context.Context, string) error) error {
	if err := c.ask(s, id, question); err != nil {
		return err
	}
	if err := act(s.ctx, id); err != nil {
		return err
	}
	return s.done(id, result)
}
