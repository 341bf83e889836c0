package svix_test

import (
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// walk reads a list by twos to its end, and then back to its start.
func walk(t *testing.T, caller testkit.API, list, field string, want []string) {
	t.Helper()
	get := func(iterator string) testkit.Reply {
		return caller.Want(t, 200, "GET", list+"limit=2&iterator="+iterator, nil)
	}
	var reply testkit.Reply
	pages := slices.Collect(slices.Chunk(want, 2))
	for i, page := range pages {
		if reply = get(reply.Text("iterator")); !slices.Equal(column(reply, field), page) || reply.Value("done") != (i == len(pages)-1) {
			t.Fatalf("%s: page %d is %s, want %v", list, i, reply.Body, page)
		}
	}
	has(t, get(reply.Text("iterator")), "data", []string{}, "done", true)
	for i := len(pages) - 2; i >= 0; i-- {
		if reply = get(reply.Text("prevIterator")); !slices.Equal(column(reply, field), pages[i]) || reply.Value("done") != (i == 0) {
			t.Fatalf("%s: backwards, page %d is %s, want %v", list, i, reply.Body, pages[i])
		}
	}
	if next := get(reply.Text("iterator")); !slices.Equal(column(next, field), pages[1]) {
		t.Errorf("%s: forwards again, it has %s", list, next.Body)
	}
}

func reversed(list []string) []string {
	list = slices.Clone(list)
	slices.Reverse(list)
	return list
}

func TestEveryListPagesInBothDirections(t *testing.T) {
	n := start(t)
	applications, types := []string{"acme"}, []string{"-a", "a", "B", "c", "d"}
	var endpoints, messages []string
	for i, name := range types {
		applications = append(applications, n.svix.Want(t, 201, "POST", "/app", object{"name": name, "uid": fmt.Sprint(9 - i)}).Text("id"))
		n.svix.Want(t, 201, "POST", "/event-type", object{"name": name, "description": ""})
		endpoint, _ := n.endpoint(t, nil, object{})
		endpoints = append(endpoints, path.Base(endpoint))
	}
	for range 5 {
		messages = append(messages, n.send(t, "a", object{"channels": []string{"eu"}}))
	}
	n.await(t, "/app/acme/attempt/endpoint/"+endpoints[0], 5)
	attempts := column(n.await(t, "/app/acme/attempt/msg/"+messages[0], 5), "id")

	for _, c := range []struct {
		list, field string
		want        []string
	}{
		{"/app?", "id", applications},
		{"/app?order=descending&", "id", reversed(applications)},
		{"/event-type?", "name", types},
		{"/event-type?order=descending&", "name", reversed(types)},
		{"/app/acme/endpoint?", "id", reversed(endpoints)},
		{"/app/acme/endpoint?order=ascending&", "id", endpoints},
		{"/app/acme/msg?", "id", reversed(messages)},
		{"/app/acme/msg?channel=eu&", "id", reversed(messages)},
		{"/app/acme/endpoint/" + endpoints[0] + "/msg?", "id", reversed(messages)},
		{"/app/acme/msg/" + messages[0] + "/endpoint?", "id", reversed(endpoints)},
		{"/app/acme/attempt/endpoint/" + endpoints[0] + "?", "msgId", reversed(messages)},
		{"/app/acme/attempt/msg/" + messages[0] + "?", "id", attempts},
	} {
		walk(t, n.svix, c.list, c.field, c.want)
	}
	has(t, n.svix.Want(t, 200, "GET", "/app?limit=99999999999999999999", nil), "done", true)
}

func TestRareMessagesAreFoundAmongMany(t *testing.T) {
	n := start(t)
	endpoint, _ := n.endpoint(t, nil, object{"eventTypes": []string{"rare"}})
	var rare []string
	for range 5 {
		rare = append(rare, n.send(t, "rare", object{"channels": []string{"eu"}}))
		n.own.Want(t, 202, "POST", "/v1/events/batch", object{"events": slices.Repeat([]object{{"event": "common", "data": 1, "tags": []string{"eu"}}}, 499)})
	}
	slices.Reverse(rare)
	for _, list := range []string{"/app/acme/msg?event_types=rare&", "/app/acme/msg?event_types=rare&channel=eu&", endpoint + "/msg?"} {
		// A page may be short on a slow machine, so this follows the iterators as a client does.
		var found []string
		for page := (testkit.Reply{}); page.Value("done") != true; found = append(found, column(page, "id")...) {
			page = n.svix.Want(t, 200, "GET", list+"limit=2&iterator="+page.Text("iterator"), nil)
		}
		back := []string{rare[4]}
		for page, iterator := (testkit.Reply{}), "-"+rare[4]; page.Value("done") != true; iterator = page.Text("prevIterator") {
			page = n.svix.Want(t, 200, "GET", list+"limit=2&iterator="+iterator, nil)
			back = append(column(page, "id"), back...)
		}
		if !slices.Equal(found, rare) || !slices.Equal(back, rare) {
			t.Errorf("%s gives %v, and backwards %v, want %v", list, found, back, rare)
		}
	}
}

func TestAPageOfLargeMessagesIsShortAndTheNextHasTheRest(t *testing.T) {
	n := start(t)
	for range 6 {
		n.send(t, "a", object{})
	}
	// Megabytes of JSON are slow under the race detector, so they are made in the database and each page is parsed once.
	testkit.Must(n.DB.Exec(t.Context(), `UPDATE sealpost.events SET data = convert_to('{"a":"' || repeat('x', 1000000) || '"}', 'UTF8')`))
	var page struct {
		Data     []struct{}
		Iterator string
	}
	for _, want := range []int{5, 1} {
		body := n.svix.Want(t, 200, "GET", "/app/acme/msg?iterator="+page.Iterator, nil).Body
		if testkit.Must(0, json.Unmarshal(body, &page)); len(page.Data) != want || len(body) < want*1_000_000 {
			t.Errorf("a page has %d messages in %d bytes, want %d", len(page.Data), len(body), want)
		}
	}
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg?with_content=false", nil), "done", true)
}
