package testkit

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// Object is a JSON object, for writing request bodies.
type Object = map[string]any

// API calls a Sealpost server. It is a value: With and its kin return changed copies.
type API struct {
	URL, Key string
	Header   http.Header
	// Client is http.DefaultClient when nil.
	Client *http.Client
}

// With returns a caller that also sends the header.
func (a API) With(name, value string) API {
	if a.Header = a.Header.Clone(); a.Header == nil {
		a.Header = http.Header{}
	}
	a.Header.Set(name, value)
	return a
}

// WithKey returns a caller of the same server that sends this key and no other header.
func (a API) WithKey(key string) API { return API{URL: a.URL, Key: key, Client: a.Client} }

// At returns the same caller for another node.
func (a API) At(url string) API {
	a.URL = url
	return a
}

// Try makes a call that may fail to get an answer. A string or []byte body is sent as it is,
// nil as no body, and anything else as JSON.
func (a API) Try(method, path string, body any) (Reply, error) {
	content, err := encode(body)
	if err != nil {
		return Reply{}, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, a.URL+path, bytes.NewReader(content))
	if err != nil {
		return Reply{}, err
	}
	if a.Header != nil {
		req.Header = a.Header.Clone()
	}
	if a.Key != "" {
		req.Header.Set("X-API-Key", a.Key)
	}
	client := a.Client
	if client == nil {
		client = http.DefaultClient
	}
	resp, err := client.Do(req)
	if err != nil {
		return Reply{}, err
	}
	defer func() { _ = resp.Body.Close() }()
	reply := Reply{Status: resp.StatusCode, Header: resp.Header}
	reply.Body, err = io.ReadAll(resp.Body)
	return reply, err
}

func encode(body any) ([]byte, error) {
	switch body := body.(type) {
	case nil:
		return nil, nil
	case string:
		return []byte(body), nil
	case []byte:
		return body, nil
	}
	return json.Marshal(body)
}

// Do is like Try, but fails the test if there is no answer.
func (a API) Do(t testing.TB, method, path string, body any) Reply {
	t.Helper()
	reply, err := a.Try(method, path, body)
	if err != nil {
		t.Fatalf("%s %s: %v", method, path, err)
	}
	return reply
}

// Want is like Do, but also fails the test on another status.
func (a API) Want(t testing.TB, status int, method, path string, body any) Reply {
	t.Helper()
	reply := a.Do(t, method, path, body)
	if reply.Status != status {
		t.Fatalf("%s %s: status %d, want %d: %s", method, path, reply.Status, status, reply.Body)
	}
	return reply
}

// NewTenant uses an operator's key to create a tenant without rate limits, and returns a caller
// that holds a key of that tenant with every scope.
func (a API) NewTenant(t testing.TB, id string, moreScopes ...string) API {
	t.Helper()
	a.Want(t, http.StatusCreated, "PUT", "/v1/tenants/"+id, Object{"plan": "enterprise"})
	key := a.With("X-Tenant", id).Want(t, http.StatusCreated, "POST", "/v1/keys",
		Object{"name": "test", "scopes": append(moreScopes, "webhooks:write", "events:write", "keys:write", "logs:read")})
	return a.WithKey(key.Text("key"))
}

// Subscribe subscribes the URL to every event, unless fields say otherwise.
func (a API) Subscribe(t testing.TB, url string, fields Object) Reply {
	t.Helper()
	body := Object{"url": url, "events": []string{"*"}}
	for name, value := range fields {
		body[name] = value
	}
	return a.Want(t, http.StatusCreated, "POST", "/v1/webhooks", body)
}

// Publish publishes data, which is JSON text, and returns the event's id.
func (a API) Publish(t testing.TB, event, data string) string {
	t.Helper()
	return a.Want(t, http.StatusAccepted, "POST", "/v1/events", `{"event":"`+event+`","data":`+data+`}`).Text("id")
}

// Reply is an answer, read in full.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Value returns the JSON value at a path such as "data.0.status", or nil if there is none.
func (r Reply) Value(path string) any {
	var value any
	if json.Unmarshal(r.Body, &value) != nil {
		return nil
	}
	for name := range strings.SplitSeq(path, ".") {
		if list, ok := value.([]any); !ok {
			object, _ := value.(Object)
			value = object[name]
		} else if i, err := strconv.Atoi(name); err == nil && i < len(list) {
			value = list[i]
		} else {
			return nil
		}
	}
	return value
}

// Text returns the string at the path, or "".
func (r Reply) Text(path string) string {
	text, _ := r.Value(path).(string)
	return text
}

// Int returns the number at the path, or 0.
func (r Reply) Int(path string) int {
	number, _ := r.Value(path).(float64)
	return int(number)
}

// Len returns the length of the list at the path, or 0.
func (r Reply) Len(path string) int {
	list, _ := r.Value(path).([]any)
	return len(list)
}
