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

// progress shows how far a file has got: on one line of a terminal, and else a line every few seconds.
type progress struct {
	// size is 0 for a pipe.
	size  int64
	read  atomic.Int64
	shown time.Time
	width int
}

func (p *progress) counting(file io.Reader) io.Reader { return io.TeeReader(file, p) }

func (p *progress) Write(read []byte) (int, error) {
	p.read.Add(int64(len(read)))
	return len(read), nil
}

func (p *progress) show(events int) {
	terminal, interval := term.IsTerminal(os.Stderr), 3*time.Second
	if terminal {
		interval = 100 * time.Millisecond
	}
	if time.Since(p.shown) < interval || !terminal && p.read.Load() == p.size && events < largestBatch {
		return
	}
	text := plural(events, "event") + " so far"
	if p.size > 0 {
		text += fmt.Sprintf(", %d%% of the file read", min(100, 100*p.read.Load()/p.size))
	}
	if p.shown = time.Now(); terminal {
		p.width = len(text)
		fmt.Fprint(os.Stderr, text+"\r")
	} else {
		inform("%s", text)
	}
}

func (p *progress) clear() {
	if p.width > 0 {
		fmt.Fprint(os.Stderr, strings.Repeat(" ", p.width)+"\r")
	}
}
