package client

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/sdk"
)

type eventsCommand struct {
	Connection
	List   listEvents  `cmd:"" aliases:"ls" help:"List events, newest first."`
	Show   showEvent   `cmd:"" aliases:"get" help:"Show an event with its data."`
	Feed   readFeed    `cmd:"" help:"List events in commit order, up to now, and the cursor to go on from."`
	Tail   tailEvents  `cmd:"" aliases:"stream" help:"Print events as they are published, until interrupted."`
	Delete deleteEvent `cmd:"" help:"Erase an event, its deliveries and their responses."`
}

var eventView = view[sdk.Event]{
	"events", []string{"ID", "CREATED", "EVENT", "ACCOUNT", "TAGS", "DATA"},
	func(e sdk.Event) []string {
		var data bytes.Buffer
		_ = json.Compact(&data, e.Data) // it was read as JSON
		return row(e.ID, e.CreatedAt, e.Event, short(e.Account), short(e.Tags), short(data.String()))
	},
}

type listEvents struct {
	Event string `placeholder:"PATTERN" help:"Only those with this name, or under one such as 'invoice.*'."`
	Finding
	Period
	Paging
}

func (c *listEvents) Run(s *session) error {
	return list(s, c.Paging, eventView, s.api.Events(sdk.EventFilter{
		Event: c.Event, Tag: c.Tag, Account: c.Account, IdempotencyKey: c.IdempotencyKey, Search: c.Search,
		Since: time.Time(c.Since), Until: time.Time(c.Until),
	}))
}

type showEvent struct {
	ID string `arg:"" help:"The event's id, evt_…"`
}

func (c *showEvent) Run(s *session) error {
	e, err := s.api.Event(s.ctx, c.ID)
	if err == nil {
		err = s.show(e, row("ID", e.ID), row("Event", e.Event), row("Account", e.Account), row("Tags", e.Tags),
			row("Ordering key", e.OrderingKey), row("Created", e.CreatedAt))
	}
	if err != nil {
		return err
	}
	return s.block("Data", string(e.Data))
}

type readFeed struct {
	Cursor string `help:"Start after this cursor, not at the oldest event."`
}

func (c *readFeed) Run(s *session) error {
	out := newLister(s.printer, eventView)
	for page, err := range s.api.Feed(s.ctx, c.Cursor) {
		if err == nil {
			err = out.add(page.Data)
		}
		if err != nil {
			return err
		}
		c.Cursor = page.NextCursor
	}
	if !s.json {
		defer inform("Go on with --cursor %s", c.Cursor)
	}
	return out.finish(c.Cursor)
}

// Following holds the flags of the commands that follow the event stream.
type Following struct {
	Events words  `aliases:"event" default:"*" placeholder:"PATTERN,..." help:"Only these names, or those under one such as 'invoice.*'. A comma within a name needs a backslash before it."`
	Cursor string `help:"Start after this cursor, not now."`
}

// follow calls ready once no event can be missed any more, and then handle for each event until a signal comes.
func (f *Following) follow(s *session, ready func(), handle func(sdk.Event) error) error {
	if len(f.Events) == 0 {
		return usage("--events names no event; '*' is all of them")
	}
	for _, pattern := range f.Events {
		if err := eventname.CheckPattern("--events", pattern); err != nil {
			return usage("%w", err)
		}
	}
	var handled string
	defer func() {
		if handled != "" {
			inform("To go on from here without a gap, add --cursor %s", handled)
		}
	}()
	connected := func(cursor string) {
		if handled == "" {
			ready()
		} else {
			inform("Connected again; nothing was missed.")
		}
		handled = cursor
	}
	for event, err := range s.api.Stream(s.ctx, sdk.StreamOptions{Cursor: f.Cursor, OnConnect: connected}) {
		if err == nil && f.wants(event.Event) {
			err = handle(event)
		}
		if err != nil {
			return unlessStopped(s.ctx, err)
		}
		handled = event.Cursor
	}
	return nil
}

func (f *Following) wants(name string) bool {
	for _, pattern := range f.Events {
		if eventname.Matches(pattern, name) {
			return true
		}
	}
	return false
}

type tailEvents struct {
	Following
	Labels
}

func (c *tailEvents) Run(s *session) error {
	emit := follower(s.printer, eventView)
	return c.follow(s, func() { inform("Following events; Ctrl-C stops.") }, func(e sdk.Event) error {
		if !c.match(e) {
			return nil
		}
		return emit(e)
	})
}

type deleteEvent struct {
	ID string `arg:"" help:"The event's id, evt_…"`
	Consent
}

func (c *deleteEvent) Run(s *session) error {
	return c.remove(s, c.ID, "Erase %s with its deliveries?", "deleted", s.api.DeleteEvent)
}
