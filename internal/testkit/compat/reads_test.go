//go:build compat

package compat_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/compat"
)

// reading is a GET and the release's reply to it.
type reading struct {
	// name is the route and the caller, which are the same in every run.
	name   string
	caller testkit.API
	path   string
	reply  testkit.Reply
}

const (
	historyRoute = "/v1/logs"
	streamRoute  = "/v1/events/stream"
)

// queries returns the queries to read a route with. Lists come in small pages, so that the
// release's cursors are among what is read again.
func queries(route string, operation any) []string {
	since := func(ago time.Duration) string { return fmt.Sprint("since=", time.Now().Add(-ago).Unix()) }
	switch route {
	case "/v1/webhooks/{id}/stats":
		return []string{since(time.Hour), since(20 * 24 * time.Hour)}
	case "/v1/deliveries":
		return []string{"limit=7", "status=failed", "status=pending", "event=invoice.*", "response_status=500", since(time.Hour)}
	case "/v1/events":
		return []string{"limit=4", "event=INVOICE.paid", since(time.Hour)}
	case historyRoute:
		return []string{"limit=250"}
	}
	parameters, _ := operation.(object)["parameters"].([]any)
	if slices.ContainsFunc(parameters, func(p any) bool { return p.(object)["name"] == "limit" }) {
		return []string{"limit=4"}
	}
	return []string{""}
}

// readAll reads every GET route in the node's own OpenAPI document as each reader, with every id
// that the route's list gives. Refusals are kept too, as a key must not gain rights.
func (s *stored) readAll(t *testing.T, node string) (all []reading) {
	routes := s.operator.At(node).Want(t, 200, "GET", "/openapi.json", nil).Value("paths").(object)
	answered := map[string]bool{}
	for who, caller := range s.readers {
		ids := map[string][]string{}
		// In this order a list comes before the routes of its items.
		for _, route := range slices.Sorted(maps.Keys(routes)) {
			operation := routes[route].(object)["get"]
			if operation == nil || !strings.HasPrefix(route, "/v1/") || route == streamRoute {
				continue
			}
			paths := []string{route}
			if list, rest, ok := strings.Cut(route, "/{id}"); ok {
				paths = nil
				for _, id := range slices.Compact(slices.Sorted(slices.Values(ids[list]))) {
					paths = append(paths, list+"/"+url.PathEscape(id)+rest)
				}
			}
			ok := answered[route]
			for _, path := range paths {
				for _, q := range queries(route, operation) {
					for _, page := range readPages(t, "GET "+route+" as "+who, caller.At(node), path+"?"+q) {
						all, ok = append(all, page), ok || page.reply.Status == 200
						for _, item := range items(page.reply) {
							if id, ok := item["id"].(string); ok {
								ids[route] = append(ids[route], id)
							}
						}
					}
				}
			}
			answered[route] = ok
		}
	}
	for route, ok := range answered {
		if !ok {
			t.Fatalf("the release never answered GET %s with 200; store something for it to show", route)
		}
	}
	for who, caller := range s.others {
		all = append(all, readPages(t, "GET /v1/me as "+who, caller.At(node), "/v1/me")...)
	}
	return all
}

func readPages(t *testing.T, name string, caller testkit.API, first string) (pages []reading) {
	for path := first; ; {
		reply := caller.Do(t, "GET", path, nil)
		pages = append(pages, reading{name, caller, path, reply})
		if reply.Text("next_cursor") == "" || reply.Len("data") == 0 {
			return pages
		}
		path = first + "&cursor=" + url.QueryEscape(reply.Text("next_cursor"))
	}
}

func items(page testkit.Reply) []object {
	var list struct{ Data []object }
	json.Unmarshal(page.Body, &list) // a reply that is no list has no items
	return list.Data
}

// readAgain repeats the readings at another node, and compares the replies.
func readAgain(t *testing.T, node string, readings []reading) (breaks []string) {
	histories := map[string]map[any]object{}
	for _, old := range readings {
		now := old.caller.At(node).Do(t, "GET", old.path, nil)
		switch {
		case now.Status != old.reply.Status:
			breaks = append(breaks, fmt.Sprintf("%s: the status was %d and is %d %s", old.name, old.reply.Status, now.Status, now.Text("error.code")))
		case strings.HasPrefix(old.path, historyRoute) && now.Status == 200:
			// Reading adds to the request history, so its entries are found by their ids.
			if histories[old.name] == nil {
				histories[old.name] = readHistory(t, old.caller.At(node))
			}
			for _, entry := range items(old.reply) {
				was, _ := json.Marshal(entry)
				is, _ := json.Marshal(histories[old.name][entry["request_id"]])
				breaks = append(breaks, compat.Reply(old.name, was, is)...)
			}
		default:
			breaks = append(breaks, compat.Reply(old.name, old.reply.Body, now.Body)...)
		}
	}
	return breaks
}

func readHistory(t *testing.T, caller testkit.API) map[any]object {
	entries := map[any]object{}
	for _, page := range readPages(t, "", caller, historyRoute+"?limit=250") {
		for _, entry := range items(page.reply) {
			entries[entry["request_id"]] = entry
		}
	}
	return entries
}
