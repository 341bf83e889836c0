package client

import (
	"errors"
	"strings"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/sdk"
)

type eventTypesCommand struct {
	Connection
	List   listEventTypes  `cmd:"" aliases:"ls" help:"List event types, by name."`
	Show   showEventType   `cmd:"" aliases:"get" help:"Show a type with its schema and example."`
	Put    putEventType    `cmd:"" aliases:"create" help:"Add a type, or replace one whole."`
	Delete deleteEventType `cmd:"" help:"Remove a type. Its events stay."`
}

// EventTypeName holds the argument that names a type.
type EventTypeName struct {
	Name string `arg:"" help:"The event's name, such as invoice.paid."`
}

type listEventTypes struct{ Paging }

func (c *listEventTypes) Run(s *session) error {
	return list(s, c.Paging, view[sdk.EventType]{
		"event types", []string{"NAME", "SCHEMA", "UPDATED", "DESCRIPTION"},
		func(t sdk.EventType) []string {
			return row(t.Name, unlessNull(t.Schema) != "", t.UpdatedAt, short(t.Description))
		},
	}, s.api.EventTypes())
}

func unlessNull(value []byte) string {
	if string(value) == "null" {
		return ""
	}
	return string(value)
}

func (p printer) eventType(t sdk.EventType, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(
		p.show(t, row("Name", t.Name), row("Description", t.Description), row("Created", t.CreatedAt), row("Updated", t.UpdatedAt)),
		p.block("Schema", unlessNull(t.Schema)), p.block("Descriptive schema", unlessNull(t.DescriptiveSchema)),
		p.block("Example", unlessNull(t.Example)))
}

type showEventType struct{ EventTypeName }

func (c *showEventType) Run(s *session) error {
	for t, err := range s.api.EventTypes().All(s.ctx) {
		if err != nil || eventname.Fold(t.Name) == eventname.Fold(strings.TrimSpace(c.Name)) {
			return s.eventType(t, err)
		}
	}
	return &sdk.Error{Code: sdk.ErrNotFound, Message: "no such event type"}
}

type putEventType struct {
	EventTypeName
	Description string `placeholder:"TEXT" help:"What the event means."`
	Schema      string `placeholder:"JSON|@FILE" help:"A JSON Schema that its data must satisfy."`
	Example     string `placeholder:"JSON|@FILE" help:"A sample of its data."`
}

func (c *putEventType) Run(s operatorSession) (err error) {
	t := sdk.EventType{Name: c.Name, Description: c.Description}
	if c.Schema != "" {
		t.Schema, err = readJSON(s.ctx, "schema", c.Schema)
	}
	if c.Example != "" && err == nil {
		t.Example, err = readJSON(s.ctx, "example", c.Example)
	}
	if err != nil {
		return err
	}
	return s.eventType(s.api.PutEventType(s.ctx, t))
}

type deleteEventType struct {
	EventTypeName
	Consent
}

func (c *deleteEventType) Run(s operatorSession) error {
	return c.remove(s.session, c.Name, "Remove %s and its schema?", "deleted", s.api.DeleteEventType)
}
