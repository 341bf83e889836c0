package svix

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/rawjson"
)

// schemas are JSON Schemas by version.
type schemas = map[string]json.RawMessage

type eventTypeIn struct {
	Name         string                `json:"name"`
	Description  patch.Field[string]   `json:"description"`
	Archived     patch.Field[bool]     `json:"archived"`
	Deprecated   patch.Field[bool]     `json:"deprecated"`
	Schemas      patch.Field[schemas]  `json:"schemas"`
	GroupName    patch.Field[*string]  `json:"groupName"`
	FeatureFlag  patch.Field[*string]  `json:"featureFlag"`
	FeatureFlags patch.Field[[]string] `json:"featureFlags"`
}

// notes are what an event type has beyond its entry in the catalogue, which stores them as JSON. The newest
// of the schemas is also the entry's descriptive schema, which refuses no payload.
type notes struct {
	Deprecated   bool     `json:"deprecated"`
	Schemas      schemas  `json:"schemas"`
	GroupName    *string  `json:"groupName"`
	FeatureFlag  *string  `json:"featureFlag"`
	FeatureFlags []string `json:"featureFlags"`
	// Request is the id of the request that created the event type. It is never shown.
	Request string `json:"request,omitempty"`
}

type eventTypeOut struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	Archived    bool   `json:"archived"`
	notes
	CreatedAt time.Time `json:"createdAt"`
	UpdatedAt time.Time `json:"updatedAt"`
}

func notesOf(e catalogue.Entry) (n notes) {
	_ = json.Unmarshal(e.Notes, &n) // an entry that was made through our own API has none
	if e.DescriptiveSchema == nil { // our own API has replaced them
		n.Schemas = nil
	}
	return n
}

// enforced returns the schema that our own API has given the entry, as a first version.
func enforced(e catalogue.Entry) schemas {
	if !bytes.HasPrefix(e.Schema, []byte("{")) {
		return nil
	}
	return schemas{"1": e.Schema}
}

func eventTypeOf(e catalogue.Entry) eventTypeOut {
	n := notesOf(e)
	if n.Request = ""; n.Schemas == nil {
		n.Schemas = enforced(e)
	}
	return eventTypeOut{e.Name, e.Description, e.Archived, n, e.CreatedAt, e.UpdatedAt}
}

// readEventType takes the whole of an event type, which resets what it leaves out, or else a patch.
func (c *call) readEventType(whole bool) (in eventTypeIn, err error) {
	if err := c.read(&in); err != nil {
		return in, err
	}
	for _, schema := range in.Schemas.Value {
		if !bytes.HasPrefix(schema, []byte("{")) {
			return in, fault.Invalid("schemas", "must hold a JSON Schema, as an object, for each version")
		}
	}
	if !whole {
		return in, nil
	}
	if !in.Description.Given() {
		return in, required("description")
	}
	in.Archived.Present, in.Deprecated.Present, in.Schemas.Present = true, true, true
	in.GroupName.Present, in.FeatureFlag.Present, in.FeatureFlags.Present = true, true, true
	return in, nil
}

// applyTo changes an entry. Request, unless it is empty, marks it as created by that request.
func (in eventTypeIn) applyTo(e *catalogue.Entry, request string) (err error) {
	n := notesOf(*e)
	if in.Schemas.Present {
		// An example that came from the old schemas goes with them. One that our own API set stays, unless there is a new one.
		if example := exampleOf(in.Schemas.Value); example != nil || exampleOf(n.Schemas) != nil {
			e.Example = example
		}
		if n.Schemas, e.DescriptiveSchema = in.Schemas.Value, nil; len(n.Schemas) > 0 {
			e.DescriptiveSchema = n.Schemas[newestFirst(n.Schemas)[0]]
		}
	}
	e.Description, e.Archived = in.Description.Apply(e.Description, ""), in.Archived.Apply(e.Archived, false)
	n.Deprecated, n.GroupName = in.Deprecated.Apply(n.Deprecated, false), in.GroupName.Apply(n.GroupName, nil)
	n.FeatureFlag, n.FeatureFlags = in.FeatureFlag.Apply(n.FeatureFlag, nil), in.FeatureFlags.Apply(n.FeatureFlags, nil)
	n.Request = cmp.Or(request, n.Request)
	e.Notes, err = rawjson.Marshal(n)
	return err
}

// newestFirst returns the versions, taking them for numbers.
func newestFirst(all schemas) []string {
	return slices.SortedFunc(maps.Keys(all), func(a, b string) int { return cmp.Or(cmp.Compare(len(b), len(a)), cmp.Compare(b, a)) })
}

// exampleOf returns the first example of the newest version that has one, or nil.
func exampleOf(all schemas) json.RawMessage {
	for _, version := range newestFirst(all) {
		var schema struct {
			Examples []json.RawMessage `json:"examples"`
		}
		if json.Unmarshal(all[version], &schema) == nil && len(schema.Examples) > 0 {
			return schema.Examples[0]
		}
	}
	return nil
}

// listEventTypes has names in base64 as its cursors, because a name may start with the mark of a PrevIterator.
func listEventTypes(c *call) (any, error) {
	q := c.query()
	p := q.orderedPaging(true)
	withArchived, withContent := q.boolean("include_archived", false), q.boolean("with_content", false)
	after, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if q.err != nil || err != nil {
		return nil, cmp.Or(q.err, page.ErrCursor)
	}
	found, err := c.Catalogue.Entries(c.Context, page.Request{Limit: p.Limit, Cursor: string(after)}, !p.ascending, withArchived)
	cursor := func(e catalogue.Entry) string { return base64.RawURLEncoding.EncodeToString([]byte(e.Name)) }
	if found.NextCursor != nil {
		found.NextCursor = new(cursor(found.Data[len(found.Data)-1]))
	}
	return listOf(p, found, cursor, convert(found.Data, func(e catalogue.Entry) eventTypeOut {
		shown := eventTypeOf(e)
		if !withContent {
			shown.Schemas = nil
		}
		return shown
	})), err
}

// createEventType also brings back one that is archived.
func createEventType(c *call) (any, error) {
	in, err := c.readEventType(true)
	if err != nil {
		return nil, err
	}
	request := ids.Format("", c.id)
	e, _, err := c.Catalogue.Edit(c.Context, in.Name, func(e *catalogue.Entry, found bool) error {
		if found && !e.Archived && notesOf(*e).Request != request {
			return taken("name")
		}
		return in.applyTo(e, request)
	})
	return eventTypeOf(e), err
}

func getEventType(c *call) (any, error) {
	e, err := c.Catalogue.Entry(c.Context, c.Param("name"))
	return eventTypeOf(e), err
}

func putEventType(c *call) (any, error) {
	in, err := c.readEventType(true)
	if err != nil {
		return nil, err
	}
	e, created, err := c.Catalogue.Edit(c.Context, c.Param("name"), func(e *catalogue.Entry, _ bool) error { return in.applyTo(e, "") })
	if created {
		c.status = http.StatusCreated
	}
	return eventTypeOf(e), renamed(err, "name", "path.event_type_name")
}

func patchEventType(c *call) (any, error) {
	in, err := c.readEventType(false)
	if err != nil {
		return nil, err
	}
	e, err := c.changeEventType(in)
	return eventTypeOf(e), err
}

func deleteEventType(c *call) (_ any, err error) {
	q := c.query()
	switch expunge := q.boolean("expunge", false); {
	case q.err != nil:
		err = q.err
	case expunge:
		err = c.Catalogue.Delete(c.Context, c.Param("name"))
	default:
		_, err = c.changeEventType(eventTypeIn{Archived: patch.Set(true)})
	}
	return nil, err
}

func (c *call) changeEventType(in eventTypeIn) (catalogue.Entry, error) {
	e, _, err := c.Catalogue.Edit(c.Context, c.Param("name"), func(e *catalogue.Entry, found bool) error {
		if !found {
			return fault.Missing("event type")
		}
		return in.applyTo(e, "")
	})
	return e, err
}
