package client

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
)

// tally is the result of an upload.
type tally struct {
	// File is set only if the command has several.
	File      string `json:"file,omitempty"`
	Events    int    `json:"events"`
	Published int    `json:"published"`
	Repeated  int    `json:"already_published"`
	Run       string `json:"run,omitempty"`

	// The repeats, by what gave them away.
	sameContent, sameIdentity skipped
	order                     order
}

func (t *tally) count(event queued, repeated bool) {
	t.Events++
	if !repeated {
		t.Published++
		return
	}
	if t.Repeated++; event.derived {
		t.sameContent.add(event)
	} else {
		t.sameIdentity.add(event)
	}
}

// noteSkipped writes to standard error, which a script that discards the result still shows.
func (t *tally) noteSkipped() {
	if t.sameContent.events > 0 {
		inform("Skipped %s: an equal event was published before. --run with a new name sends such events again.", t.sameContent)
	}
	if t.sameIdentity.events > 0 {
		inform("Skipped %s: the same content was published before with that id or idempotency_key.", t.sameIdentity)
	}
}

// order notices events of Sealpost's own that come newest first, as `events list` gives them.
type order struct {
	last         string
	falls, other bool
}

func (o *order) add(id string) {
	if _, ours := ids.ParseEvent(id); !ours || o.last != "" && id >= o.last {
		o.other = true
	}
	o.last, o.falls = id, o.last != ""
}

func (o *order) note() {
	if o.falls && !o.other {
		inform("These events came newest first, and keep that order. `sealpost events feed --json` gives them all, oldest first.")
	}
}

// skipped counts events, and keeps the lines of the first few stretches of them.
type skipped struct {
	events int
	// last is the number of the latest event.
	last      int
	stretches []stretch
	more      bool
}

type stretch struct{ firstLine, lastLine int }

func (s *skipped) add(event queued) {
	const shown = 10
	switch n := len(s.stretches); {
	case s.more:
	case n > 0 && (event.Number == s.last+1 || event.Line == s.stretches[n-1].lastLine):
		s.stretches[n-1].lastLine = event.Line
	case n < shown:
		s.stretches = append(s.stretches, stretch{event.Line, event.Line})
	default:
		s.more = true
	}
	s.events, s.last = s.events+1, event.Number
}

func (s skipped) String() string {
	var lines []string
	for _, part := range s.stretches {
		text := strconv.Itoa(part.firstLine)
		if part.lastLine > part.firstLine {
			text += "-" + strconv.Itoa(part.lastLine)
		}
		lines = append(lines, text)
	}
	if s.more {
		lines = append(lines, "…")
	}
	noun := "lines"
	if len(lines) == 1 && s.stretches[0].firstLine == s.stretches[0].lastLine {
		noun = "line"
	}
	return fmt.Sprintf("%s (%s %s)", plural(s.events, "event"), noun, strings.Join(lines, ", "))
}
