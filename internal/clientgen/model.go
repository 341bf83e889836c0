package main

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// byHand has the operations whose methods each client writes itself.
var byHand = []string{"publishEvent", "publishBatch", "readEventFeed", "streamEvents", "exportDeliveries"}

// typesByHand are those that only such methods and the errors use.
var typesByHand = []string{"NewEvent", "Receipt", "FeedPage", "ExportDeliveriesQuery", "ErrorCode"}

// model is what both clients are written from.
type model struct {
	schemas map[string]*schema
	// types has the names of the schemas in use, each after those that it refers to.
	types   []string
	methods []method
}

type method struct {
	id, doc, verb, path string
	// parameter is the name in the path's braces, if it has any.
	parameter string
	// taken has the values of that parameter which would make it the path of another route.
	taken []string
	// input names the type of the query or the body, and place says which of the two it is.
	input, place  string
	inputRequired bool
	// reply is nil if there is none. For a list it is the schema of an item.
	reply *schema
	list  bool
	// proof is a field that every reply has. It tells Sealpost's reply from some other server's.
	proof string
	// extraSeconds is how long the server may take, if that is longer than usual.
	extraSeconds int
	public       bool
}

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

func modelOf(doc document) (*model, error) {
	m := &model{schemas: doc.Components.Schemas}
	m.addField("Event", "raw_data", "string", "The JSON text of data, exactly as it was published.")
	m.addField("Receipt", "repeated", "boolean", "It was stored before, by another call or an earlier try, so nothing was sent again.")
	paths := slices.Sorted(maps.Keys(doc.Paths))
	for _, path := range paths {
		for _, verb := range slices.Sorted(maps.Keys(doc.Paths[path])) {
			op := doc.Paths[path][verb]
			query := m.addQuery(op)
			if slices.Contains(byHand, op.OperationID) {
				continue
			}
			reply := op.success()
			if len(pathParameter.FindAllString(path, -1)) > 1 || query != "" && op.RequestBody.json() != nil || reply.Content != nil && reply.json() == nil {
				return nil, fmt.Errorf("%s needs a method written by hand in each client, and its id in byHand", op.OperationID)
			}
			call := method{
				id: op.OperationID, doc: op.Summary + ". " + op.Description, verb: strings.ToUpper(verb), path: path,
				input: query, place: "query", extraSeconds: op.TimeoutSeconds, public: op.Security == nil,
			}
			call.findParameter(paths)
			m.addMethod(call, op)
		}
	}
	for _, name := range typesByHand {
		m.use(&schema{Ref: name})
	}
	return m, nil
}

// addField declares a field that the clients add to a reply.
func (m *model) addField(object, name, kind, doc string) {
	s := m.schemas[object]
	s.Properties[name], s.Required = &schema{Type: typeNames{kind}, Description: doc}, append(s.Required, name)
}

// addQuery makes a type of an operation's query and returns its name, or "" if there is nothing in it.
// The limit and the cursor are left to the pagers.
func (m *model) addQuery(op operation) string {
	query := &schema{Properties: map[string]*schema{}, AdditionalProperties: []byte("false")}
	for _, p := range op.Parameters {
		if p.In != "query" || p.Name == "limit" || p.Name == "cursor" {
			continue
		}
		p.Schema.Description = p.Description
		if query.Properties[p.Name] = &p.Schema; p.Required {
			query.Required = append(query.Required, p.Name)
		}
	}
	if len(query.Properties) == 0 {
		return ""
	}
	name := strings.ToUpper(op.OperationID[:1]) + op.OperationID[1:] + "Query"
	m.schemas[name] = query
	return name
}

func (call *method) findParameter(paths []string) {
	match := pathParameter.FindStringSubmatch(call.path)
	if match == nil {
		return
	}
	call.parameter = match[1]
	before, after, _ := strings.Cut(call.path, match[0])
	other := regexp.MustCompile("^" + regexp.QuoteMeta(before) + `([^/{]+)` + regexp.QuoteMeta(after) + "$")
	for _, path := range paths {
		if found := other.FindStringSubmatch(path); found != nil {
			call.taken = append(call.taken, found[1])
		}
	}
}

func (m *model) addMethod(call method, op operation) {
	if body := op.RequestBody.json(); body != nil {
		call.input, call.place = body.name(), "body"
	}
	if call.input != "" {
		call.inputRequired = m.schemas[call.input].Required != nil
		m.use(&schema{Ref: call.input})
	}
	call.reply = op.success().json()
	if reply := m.schemas[call.reply.name()]; reply != nil && reply.Properties["next_cursor"] != nil {
		call.list, call.reply = true, reply.Properties["data"].Items
	} else if reply != nil && reply.Required != nil {
		call.proof = reply.Required[0]
	}
	m.use(call.reply)
	m.methods = append(m.methods, call)
}

// use adds the types that a schema refers to.
func (m *model) use(s *schema) {
	switch name := s.name(); {
	case s == nil || slices.Contains(m.types, name):
	case name != "":
		m.use(m.schemas[name])
		m.types = append(m.types, name)
	default:
		for _, f := range s.fields() {
			m.use(f.schema)
		}
		for _, part := range append([]*schema{s.Items}, s.AnyOf...) {
			m.use(part)
		}
		if s.AdditionalProperties != nil {
			m.use(s.values())
		}
	}
}

// option is one part of a call, with its value in a form that both languages read, but for true.
type option struct{ name, value string }

// options returns what the transport needs to know of a call, beside its verb and path.
func (call method) options(input, yes string) (options []option) {
	add := func(applies bool, name, value string) {
		if applies {
			options = append(options, option{name, value})
		}
	}
	add(call.parameter != "", "id", call.parameter)
	add(call.taken != nil, "taken", "["+quoted(call.taken, ", ")+"]")
	add(call.input != "", call.place, input)
	add(call.proof != "", "proof", `"`+call.proof+`"`)
	add(call.reply.name() == "Event", "events", yes)
	add(call.extraSeconds > 0, "extraSeconds", fmt.Sprint(call.extraSeconds))
	add(call.public, "once", yes)
	return options
}

func quoted(words []string, separator string) string {
	return `"` + strings.Join(words, `"`+separator+`"`) + `"`
}
