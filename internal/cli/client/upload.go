package client

import (
	"errors"
	"fmt"
	"iter"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/sealpost/sealpost/internal/cli/eventfile"
	"github.com/sealpost/sealpost/sdk"
)

const (
	largestBatch = 1000
	batchBytes   = 2 << 20
	// linger is how long an event waits for others, so that a slow pipe is not held up.
	linger = 200 * time.Millisecond
)

// upload publishes a file's events in order, one batch at a time. Without an API it only counts them.
type upload struct {
	*session
	name      string
	keys      *eventfile.Keys
	batchSize int
	progress  progress
	// fresh says that the run's name was made up for this upload, so no earlier one used its keys.
	fresh bool
	tally
}

// queued is an event on its way, or the error that ends the file.
type queued struct {
	eventfile.Entry
	// derived says that the file gives it no key or id, so that its key comes from the run.
	derived bool
	err     error
}

func (u *upload) run(entries iter.Seq2[eventfile.Entry, error]) error {
	incoming, done := make(chan queued), make(chan struct{})
	defer close(done)
	go func() {
		defer close(incoming)
		for entry, err := range entries {
			select {
			case incoming <- queued{Entry: entry, err: err}:
			case <-done:
				return
			}
		}
	}()
	var err error
	for more := true; more && err == nil; {
		var batch []queued
		batch, more, err = u.gather(incoming)
		if u.fresh && more && u.Events == 0 {
			// Said ahead of time, because a process that is killed cannot say it afterwards.
			inform("If this is interrupted, --run %s goes on without sending an event twice.", u.Run)
		}
		if sendErr := u.send(batch); sendErr != nil {
			err = sendErr
		}
	}
	u.progress.clear()
	return u.report(err)
}

// gather returns the next batch. With an error it holds the events before the bad one.
func (u *upload) gather(incoming <-chan queued) (batch []queued, more bool, err error) {
	var due <-chan time.Time
	for size := 0; len(batch) < u.batchSize && size < batchBytes; {
		select {
		case <-u.ctx.Done():
			return nil, false, errInterrupted
		case <-due:
			return batch, true, nil
		case next, ok := <-incoming:
			if next.derived = !next.Identified(); ok && next.err == nil && next.derived {
				next.IdempotencyKey, next.err = u.keys.Next(next.Entry)
			}
			if !ok || next.err != nil {
				return batch, false, next.err
			}
			u.order.add(next.ID)
			if batch, size = append(batch, next), size+len(next.Data); due == nil {
				due = time.After(linger)
			}
		}
	}
	return batch, true, nil
}

// send publishes a batch up to the first event that the server refuses.
func (u *upload) send(batch []queued) error {
	if u.api == nil {
		u.Events += len(batch)
		return nil
	}
	for size := u.batchSize; len(batch) > 0; {
		part := batch[:min(size, len(batch))]
		err := u.store(part)
		refusal, refused := errors.AsType[*sdk.Error](err)
		if refused {
			switch at := culprit(refusal); {
			case at > 0 && at < len(part):
				size = at // those before it first
				continue
			case at == 0 && refusal.Code == sdk.ErrConflict && part[0].derived:
				// Our keys ignore white space, so it was published from another layout. Others will have been too.
				u.count(part[0], true)
				batch, size = batch[1:], 1
				continue
			case at < 0 && refusal.Status == http.StatusRequestEntityTooLarge && len(part) > 1:
				size = len(part) / 2
				u.batchSize = size
				continue
			case at == 0 || refusal.Status == http.StatusRequestEntityTooLarge:
				refusal.Message = itemField.ReplaceAllString(refusal.Message, "")
				return part[0].Blame(refusal)
			}
		}
		if err != nil {
			return err
		}
		if batch = batch[len(part):]; len(part) > 1 {
			size = u.batchSize
		}
		u.progress.show(u.Events)
	}
	return nil
}

func (u *upload) store(batch []queued) error {
	events := make([]sdk.NewEvent, len(batch))
	for i, q := range batch {
		events[i] = q.NewEvent
	}
	receipts, err := u.api.PublishBatch(u.ctx, events)
	for i, receipt := range receipts {
		// In a fresh run, a derived key can only repeat a try of this batch whose answer was lost.
		u.count(batch[i], receipt.Repeated && !(u.fresh && batch[i].derived))
	}
	return err
}

var itemField = regexp.MustCompile(`^events\[(\d+)\]\.?`)

// culprit returns the index of the event that a refusal names, or -1.
func culprit(refusal *sdk.Error) int {
	match := itemField.FindStringSubmatch(refusal.Field)
	if match == nil {
		return -1
	}
	index, _ := strconv.Atoi(match[1])
	return index
}

func (u *upload) report(err error) error {
	summary := "Published " + plural(u.Published, "event")
	switch {
	case u.api == nil:
		summary = "Read " + plural(u.Events, "event") + ", and sent none"
	case u.Repeated > 0:
		summary += fmt.Sprintf("; %d had been published before", u.Repeated)
	}
	if u.File != "" {
		summary = u.File + ": " + summary
	}
	shown := u.show(u.tally, row(summary+"."))
	u.noteSkipped()
	u.order.note()
	if err == nil {
		return shown
	}
	switch mayHaveSent := u.api != nil && (u.Events > 0 || u.ctx.Err() != nil || passes(err)); {
	case mayHaveSent && u.fresh:
		inform("To go on, pipe the same events in again and add --run %s. Without it, those that were published are sent twice.", u.Run)
	case mayHaveSent:
		inform("It is safe to run this again: no event is sent twice.")
	}
	if u.ctx.Err() != nil {
		return errInterrupted
	}
	return fmt.Errorf("%s: %w", u.name, err)
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
