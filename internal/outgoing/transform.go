package outgoing

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/rawjson"
	"github.com/sealpost/sealpost/internal/sandbox"
)

const maxScriptHeaders = 50

// Transform is a subscription's script, with what bounds the requests that it may make.
type Transform struct {
	Sandbox *sandbox.Pool
	Tenant  string
	Script  *sandbox.Script
	// URL is what the script is shown, which has no secret in it.
	URL string
	// Hidden is the real path and query of a URL that shows a mask in their place, and else empty.
	Hidden string
	// Taken reports whether a header is not the script's to set.
	Taken func(name string) bool
}

// Edits are what a transform has changed in a request, beside its body.
type Edits struct {
	// Method and URI, which is the path and the query, are empty if they are as usual. ShownURI is the URI
	// as the script gave it, with no secret of the subscription's in it.
	Method, URI, ShownURI string
	// Headers are sorted by name.
	Headers [][2]string
}

func (e *Edits) equal(other *Edits) bool {
	if e == nil || other == nil {
		return e == other
	}
	return e.Method == other.Method && e.URI == other.URI && slices.Equal(e.Headers, other.Headers)
}

func (e *Edits) sets(name string) bool {
	return slices.ContainsFunc(e.Headers, func(header [2]string) bool { return strings.EqualFold(header[0], name) })
}

// apply gives the first parts their Body or Fault, and returns the edits of each of those.
func (t *Transform) apply(ctx context.Context, parts []Part) ([]*Edits, error) {
	inputs := make([]sandbox.Input, len(parts))
	for i := range parts {
		inputs[i] = t.input(parts[i].Event, parts[i].Data)
	}
	results, err := t.Sandbox.Transform(ctx, t.Tenant, t.Script, inputs)
	edits := make([]*Edits, len(results))
	for i, result := range results {
		var fault error
		if parts[i].Body, edits[i], fault = t.judge(result); fault != nil {
			parts[i].Fault = fault.Error()
		}
	}
	return edits, err
}

// Trial is the result of one run that is not sent.
type Trial struct {
	// Body is nil if the script has cancelled the delivery or failed with Fault.
	Body  []byte
	Edits Edits
	Fault error
	Logs  []string
}

// Try runs the script on one event. An error is a passing fault of the sandbox.
func (t *Transform) Try(ctx context.Context, e Event, data []byte) (Trial, error) {
	in := t.input(e, data)
	in.WantLogs = true
	results, err := t.Sandbox.Transform(ctx, t.Tenant, t.Script, []sandbox.Input{in})
	if err != nil {
		return Trial{}, err
	}
	body, edits, fault := t.judge(results[0])
	return Trial{body, *cmp.Or(edits, &Edits{}), fault, results[0].Logs}, nil
}

func (t *Transform) input(e Event, data []byte) sandbox.Input {
	head := rawjson.AppendString([]byte(`{"method":"POST","headers":{},"url":`), t.URL)
	in := sandbox.Input{Head: append(rawjson.AppendString(append(head, `,"eventType":`...), e.Name), '}'), Data: e.Body(data)}
	if e.IsChat() { // a message has only a summary of the event
		e.Format = ""
		in.Envelope = e.Body(data)
	}
	return in
}

// judge returns the body and the edits that a run asks for, or what is wrong with it. It trusts nothing
// in the output, which the script may have written.
func (t *Transform) judge(r sandbox.Result) (body []byte, edits *Edits, err error) {
	if r.Outcome != sandbox.Passed {
		return nil, nil, errors.New(r.Message)
	}
	body = r.Output
	var got struct {
		Cancel      bool
		Method, URL *string
		Headers     map[string]json.RawMessage
	}
	switch {
	case json.Unmarshal(r.Head, &got) != nil:
		return nil, nil, errors.New("in what handler returned, method and url must be strings, and headers an object")
	case got.Cancel:
		return nil, nil, nil
	case !json.Valid(body):
		return nil, nil, errors.New("the payload that handler returned cannot be written as JSON")
	}
	var e Edits
	if err := cmp.Or(e.setMethod(got.Method), e.setURL(got.URL, t), e.setHeaders(got.Headers, t.Taken)); err != nil {
		return nil, nil, err
	}
	if e.equal(&Edits{}) {
		return body, nil, nil
	}
	return body, &e, nil
}

func (e *Edits) setMethod(method *string) error {
	switch {
	case method == nil || strings.EqualFold(*method, http.MethodPost):
	case strings.EqualFold(*method, http.MethodPut):
		e.Method = http.MethodPut
	default:
		return fmt.Errorf("handler returned the method %.20q; it must be POST or PUT", *method)
	}
	return nil
}

func (e *Edits) setURL(url *string, t *Transform) error {
	if url == nil || *url == t.URL {
		return nil
	}
	to, err := netguard.ParseDestination(*url)
	if err != nil {
		return fmt.Errorf("the url that handler returned %w", err)
	}
	from, _ := netguard.ParseDestination(t.URL) // saving it has checked that
	if to.Secure != from.Secure || to.Host != from.Host || to.Port != from.Port || to.URL.User != nil {
		return errors.New("handler changed the url's scheme, credentials, host or port; it may change only the path and the query")
	}
	if e.URI, e.ShownURI = to.RequestURI, to.RequestURI; t.Hidden == "" {
		return nil
	}
	query, ok := strings.CutPrefix(to.RequestURI, from.RequestURI+"?")
	if !ok {
		return errors.New("handler changed the path of a chat service's url; it may only add a query")
	}
	if e.URI = t.Hidden + "?" + query; strings.Contains(t.Hidden, "?") {
		e.URI = t.Hidden + "&" + query
	}
	return nil
}

func (e *Edits) setHeaders(headers map[string]json.RawMessage, taken func(string) bool) error {
	if len(headers) > maxScriptHeaders {
		return fmt.Errorf("handler returned more than %d headers", maxScriptHeaders)
	}
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		value := string(headers[name]) // as it is for a number or a boolean
		switch value[0] {
		case 'n':
			continue
		case '"':
			_ = json.Unmarshal(headers[name], &value) // it has been read once
		case '{', '[':
			return fmt.Errorf("the value of the header %.100q must be a string", name)
		}
		switch {
		case !httpguts.ValidHeaderFieldName(name):
			return fmt.Errorf("%.100q cannot be the name of a header", name)
		case taken(name):
			return fmt.Errorf("handler set the header %s, which the sender, the subscription or HTTP itself sets", name)
		case e.sets(name):
			return fmt.Errorf("handler set the header %.100s twice", name)
		case !httpguts.ValidHeaderFieldValue(value):
			return fmt.Errorf("the value of the header %.100s has a line break or a control character", name)
		}
		e.Headers = append(e.Headers, [2]string{name, strings.Trim(value, " \t")})
	}
	return nil
}
