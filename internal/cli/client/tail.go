package client

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

type tailDeliveries struct {
	DeliveryFilter
	Last     uint8         `short:"n" default:"10" help:"Start with this many of the latest."`
	Interval time.Duration `default:"2s" help:"How often to look. A look takes two requests or more."`
}

func (c *tailDeliveries) Run(s *session) error {
	c.Status = strings.ToLower(strings.TrimSpace(c.Status))
	if !slices.Contains([]string{"", "pending", "retrying", "succeeded", "failed", "skipped"}, c.Status) {
		return usage("--status is pending, retrying, succeeded, failed or skipped")
	}
	if c.Interval <= 0 {
		return usage("--interval must be above 0")
	}
	// The status is compared here, not on the server: a delivery must be seen on its way to it.
	log := &logWatch{session: s, filter: c.during(Period{})}
	log.filter.Status, log.filter.ResponseStatus = "", 0
	if c.Status == "retrying" { // only the server knows which of the pending ones are
		log.filter.Status, c.Status = c.Status, "pending"
	}
	emit := follower(s.printer, deliveryView)
	for first := true; ; first = false {
		changed, err := log.look()
		if s.ctx.Err() != nil {
			return nil
		} else if err != nil && (first || !passes(err)) {
			return err
		}
		changed = slices.DeleteFunc(changed, func(d sdk.Delivery) bool {
			return c.Status != "" && d.Status != c.Status || c.ResponseStatus != 0 && orZero(d.LastResponseStatus) != c.ResponseStatus
		})
		if first {
			inform("Following deliveries; Ctrl-C stops.")
			changed = changed[max(0, len(changed)-int(c.Last)):]
		}
		for _, d := range changed {
			if err := emit(d); err != nil {
				return err
			}
		}
		select {
		case <-s.ctx.Done():
			return nil
		case <-time.After(c.Interval):
		}
	}
}

// passes reports whether the server is only away or busy.
func passes(err error) bool {
	if refusal, ok := errors.AsType[*sdk.Error](err); ok {
		return refusal.Status == http.StatusTooManyRequests || refusal.Status >= http.StatusInternalServerError
	}
	_, unanswered := errors.AsType[*url.Error](err)
	return unanswered
}

// lateCommit is how long after its time an event may still appear in the log.
const lateCommit = 5 * time.Second

// logWatch finds what changed in the log, which has no feed of its own. It reads the newest
// deliveries and the pending ones, and follows those that were pending to their end.
type logWatch struct {
	*session
	filter sdk.DeliveryFilter

	known map[string]sdk.Delivery
	// newest is the latest time that the log is known to reach, and oldest the id down to which the last look saw them all.
	newest time.Time
	oldest string
}

// look returns the deliveries that are new or changed, oldest first. After an error nothing has been consumed.
func (w *logWatch) look() ([]sdk.Delivery, error) {
	// In this order, so that a delivery's later state is the one kept.
	waiting := w.filter
	waiting.Status = cmp.Or(w.filter.Status, "pending")
	pending, err := w.api.Deliveries(waiting).Page(w.ctx, "", largestPage)
	if err != nil {
		return nil, err
	}
	now := map[string]sdk.Delivery{}
	for _, d := range pending.Data {
		now[d.ID] = d
	}
	newest, oldest, err := w.readRecent(now)
	if err == nil {
		err = w.readFinished(now, pending)
	}
	if err != nil {
		return nil, err
	}
	var changed []sdk.Delivery
	for _, id := range slices.Sorted(maps.Keys(now)) {
		d := now[id]
		before, known := w.known[id]
		if known && (before.Status != d.Status || before.AttemptCount != d.AttemptCount) ||
			!known && (id > w.oldest || d.Status == "pending") {
			changed = append(changed, d)
		}
	}
	w.known, w.newest, w.oldest = now, newest, oldest
	return changed, nil
}

// readRecent adds at least a page, and everything since the last look.
func (w *logWatch) readRecent(now map[string]sdk.Delivery) (newest time.Time, oldest string, _ error) {
	for cursor := ""; ; {
		page, err := w.api.Deliveries(w.filter).Page(w.ctx, cursor, largestPage)
		if err != nil {
			return newest, "", err
		}
		for _, d := range page.Data {
			if now[d.ID] = d; d.CreatedAt.After(newest) {
				newest = d.CreatedAt
			}
		}
		if cursor = page.NextCursor; cursor == "" {
			return newest, "", nil
		}
		// A search's page can be empty, so only its cursor tells how far it has read.
		reached, _ := timeOf(cursor)
		if reached.After(newest) {
			newest = reached
		}
		if w.known == nil || reached.Before(w.newest.Add(-lateCommit)) || cursor <= w.oldest {
			return newest, cursor, nil
		}
	}
}

// readFinished adds the older deliveries that were pending. It fetches those that no longer are,
// a few at each look so that a large backlog does not use up the key's rate limit.
func (w *logWatch) readFinished(now map[string]sdk.Delivery, pending sdk.Page[sdk.Delivery]) error {
	allowance := 20
	for id, d := range w.known {
		if _, seen := now[id]; seen || d.Status != "pending" {
			continue
		}
		beyondPage := id < pending.NextCursor
		if beyondPage || allowance == 0 {
			now[id] = d
			continue
		}
		allowance--
		detail, err := w.api.Delivery(w.ctx, id)
		if err == nil {
			now[id] = detail.Delivery
		} else if !errors.Is(err, sdk.ErrNotFound) {
			return err
		}
	}
	return nil
}
