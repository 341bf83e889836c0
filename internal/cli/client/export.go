package client

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/cli/term"
)

type exportDeliveries struct {
	DeliveryFilter
	Period
	Format string `placeholder:"csv|jsonl" help:"jsonl with --json or a file that ends in .jsonl or .ndjson, and otherwise csv."`
	Output string `short:"o" placeholder:"FILE" help:"Write this file, not standard output. It appears only once it is whole."`
}

func (c *exportDeliveries) Run(s *session) error {
	format, err := c.format(s.json)
	if err != nil {
		return err
	}
	export := func(w io.Writer) error {
		return interruptedOr(s.ctx, s.api.ExportDeliveries(s.ctx, w, c.during(c.Period), format))
	}
	if !slices.Contains([]string{"", "-", "/dev/stdout", "/dev/fd/1"}, c.Output) {
		if err := writeWhole(c.Output, export); err != nil {
			return fmt.Errorf("%s was not written: %w", c.Output, err)
		}
		return nil
	}
	out := &noted{Writer: s.out}
	if s.terminal {
		out.Writer = &escapedRows{out: s.out, csv: format == "csv"}
	}
	if err = export(out); err != nil && out.written {
		return fmt.Errorf("the export is incomplete: %w", err)
	}
	return err
}

func (c *exportDeliveries) format(json bool) (string, error) {
	format, extension := strings.ToLower(strings.TrimSpace(c.Format)), strings.ToLower(filepath.Ext(c.Output))
	switch {
	case format == "csv" || format == "jsonl":
		return format, nil
	case format != "":
		return "", usage("--format is csv or jsonl")
	case extension == ".jsonl" || extension == ".ndjson" || json && extension != ".csv":
		return "jsonl", nil
	}
	return "csv", nil
}

// writeWhole leaves the path as it was unless write succeeds. A file that it replaces keeps its permissions.
// A pipe or a device cannot be replaced, and is written as it is.
func writeWhole(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	mode := fs.FileMode(0o666)
	if present, err := os.Stat(path); err == nil && present.Mode().IsRegular() {
		mode = present.Mode().Perm()
	} else if err == nil {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	// The name tells what the file is, should the process be killed before it can remove it.
	partial, err := os.OpenFile(path+"."+strings.ToLower(rand.Text()[:8])+".partial", os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(partial.Name()) }()
	if err = write(partial); err == nil {
		err = partial.Sync()
	}
	if err := errors.Join(err, partial.Close()); err != nil {
		return err
	}
	return os.Rename(partial.Name(), path)
}

// noted is a writer that knows whether it has been used.
type noted struct {
	io.Writer
	written bool
}

func (n *noted) Write(p []byte) (int, error) {
	n.written = true
	return n.Writer.Write(p)
}

// escapedRows writes each row of an export as one line that is fit for a terminal.
type escapedRows struct {
	out io.Writer
	csv bool
	row []byte
	// quoted says that the row ends, so far, within a CSV cell, where a line break is part of the text.
	quoted bool
}

func (e *escapedRows) Write(p []byte) (int, error) {
	for _, b := range p {
		if e.csv && b == '"' {
			e.quoted = !e.quoted
		}
		if b != '\n' || e.quoted {
			e.row = append(e.row, b)
			continue
		}
		row := bytes.TrimSuffix(e.row, []byte("\r"))
		if !e.csv {
			row = term.JSON(row)
		}
		if _, err := io.WriteString(e.out, term.Line(string(row))+"\n"); err != nil {
			return 0, err
		}
		e.row = e.row[:0]
	}
	return len(p), nil
}
