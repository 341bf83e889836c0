package console

import (
	"cmp"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
)

// search is what a list's one box was taken to mean, and how far its page has read.
type search struct {
	Text string
	// As names the exact match that was found, such as "tag". Everywhere is then the address of the
	// search for the same text as words.
	As, Everywhere string
	// Slow says that the list is read through, so that it is not updated by itself.
	Slow bool
	// Reached is set if the page ended before it was full. It is the time of the oldest event looked at.
	Reached time.Time
}

// eventFilter reads the filters on events that both lists have. The text of the box is a pattern, or else
// a tag, an idempotency key, an account or a name if exists finds one that is exactly so, or else words.
func (req *request) eventFilter(text string, exists func(delivery.EventFilter) (bool, error)) (f delivery.EventFilter, s search, err error) {
	f = delivery.EventFilter{
		Event: req.form.text("event"), Since: req.form.time("since"), Until: req.form.time("until"),
		Tag: req.form.text("tag"), Account: req.form.exact("account"), IdempotencyKey: req.form.text("idempotency_key"),
	}
	s.Text = text
	if text == "" {
		return f, s, nil
	}
	if strings.HasSuffix(text, "*") && eventname.CheckPattern("q", text) == nil {
		f.Event = text
		return f, s, nil
	}
	for _, exact := range []struct {
		as    string
		field func(*delivery.EventFilter) *string
	}{
		{"tag", func(f *delivery.EventFilter) *string { return &f.Tag }},
		{"idempotency key", func(f *delivery.EventFilter) *string { return &f.IdempotencyKey }},
		{"account", func(f *delivery.EventFilter) *string { return &f.Account }},
		{"name", func(f *delivery.EventFilter) *string { return &f.Event }},
	} {
		if req.form.text("in") == "everything" || *exact.field(&f) != "" {
			continue
		}
		var alone delivery.EventFilter
		*exact.field(&alone) = text
		if found, err := exists(alone); err != nil && fault.As(err) == nil {
			return f, s, err
		} else if found {
			query := req.r.URL.Query()
			query.Set("in", "everything")
			query.Del("cursor")
			*exact.field(&f), s.As, s.Everywhere = text, exact.as, withQuery(req.r.URL.Path, query)
			return f, s, nil
		}
	}
	f.Words, s.Slow = text, true
	return f, s, nil
}

// anyIn reports whether a list has a row, or may have one on a later page.
func anyIn[T any](found page.Page[T], err error) (bool, error) {
	return len(found.Data) > 0 || found.NextCursor != nil, err
}

// noteEnd records how far a page that is not full has read.
func (s *search) noteEnd(rows int, cursor *string) {
	if cursor == nil || rows >= page.DefaultLimit {
		return
	}
	event, _ := ids.ParseEvent(*cursor)
	ofDelivery, _, _ := ids.ParseDelivery(*cursor)
	s.Reached = ids.Time(cmp.Or(event, ofDelivery))
}
