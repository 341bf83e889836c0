package client

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/cli/term"
)

// statusLine says how far some work has got: on one line of a terminal, and else in a line every few seconds.
type statusLine struct {
	// shown is when it last said something. Start it at the present to keep short work out of a script's log.
	shown time.Time
	// width is that of the text now on the terminal.
	width int
}

// show takes text of our own, in ASCII.
func (l *statusLine) show(text string) {
	switch terminal := term.IsTerminal(os.Stderr); {
	case terminal && (l.width == 0 || time.Since(l.shown) >= 100*time.Millisecond):
		l.width = max(l.width, len(text))
		fmt.Fprintf(os.Stderr, "%-*s\r", l.width, text)
	case !terminal && time.Since(l.shown) >= 3*time.Second:
		inform("%s", text)
	default:
		return
	}
	l.shown = time.Now()
}

// clear must come before any other output.
func (l *statusLine) clear() {
	if l.width > 0 {
		fmt.Fprint(os.Stderr, strings.Repeat(" ", l.width)+"\r")
	}
	l.width = 0
}

// progress shows how far a file has got.
type progress struct {
	// size is 0 for a pipe.
	size int64
	read atomic.Int64
	statusLine
}

func (p *progress) counting(file io.Reader) io.Reader { return io.TeeReader(file, p) }

func (p *progress) Write(read []byte) (int, error) {
	p.read.Add(int64(len(read)))
	return len(read), nil
}

func (p *progress) show(events int) {
	if !term.IsTerminal(os.Stderr) && p.read.Load() == p.size && events < largestBatch {
		return
	}
	text := plural(events, "event") + " so far"
	if p.size > 0 {
		text += fmt.Sprintf(", %d%% of the file read", min(100, 100*p.read.Load()/p.size))
	}
	p.statusLine.show(text)
}
