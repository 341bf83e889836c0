package console_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"testing"
)

var wideNames = []string{"orders/create", "Order Created", "a,b", `50%"off"`, "заказ.создан"}

func (s *site) patternsOf(path string) (patterns []string) {
	for _, pattern := range s.api.Want(s.t, http.StatusOK, "GET", "/v1/webhooks/"+path[len("/console/subscriptions/"):], nil).Value("events").([]any) {
		patterns = append(patterns, pattern.(string))
	}
	return patterns
}

func TestTypedEventNamesAreReadAsMeant(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	form := s.visit("webhooks:write").get("/console/subscriptions/new")
	for typed, want := range map[string][]string{
		`orders/create, Order Created; "a,b",50%"off" , заказ.создан`: wideNames,
		`invoice.paid  orders/* ping`:                                 {"invoice.paid", "orders/*", "ping"},
		`["a.b", 'c', "50%\"off\""]`:                                  {"a.b", "c", `50%"off"`},
		`Sales Order.*, it's, [beta] signup`:                          {"Sales Order.*", "it's", "[beta] signup"},
	} {
		d := form.press("Create subscription", "url", "https://receiver.example", "events", typed).want(http.StatusOK, "Subscription created")
		if got := s.patternsOf(d.path()); !slices.Equal(got, want) {
			t.Errorf("%s gave %q, want %q", typed, got, want)
		}
	}
}

func TestAnEditKeepsEveryEventName(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	names := slices.Concat([]string{"[x]", `"quoted"`, "'tis", "a.b c.d", "a;b", `back\slash,`}, wideNames)
	path := "/console/subscriptions/" + s.api.Subscribe(t, "https://receiver.example", object{"events": names}).Text("id")
	form := s.visit("webhooks:write").get(path + "/edit")
	form.press("Save changes").want(http.StatusOK, "Nothing changed")
	_, values := form.fill("Save changes")
	form.press("Save changes", "events", values.Get("events")+", new").want(http.StatusOK, "Changes saved")
	if got := s.patternsOf(path); !slices.Equal(got, append(names, "new")) {
		t.Errorf("the form's %s became %q", values.Get("events"), got)
	}
}

func TestWideNamesCanBePickedAndFound(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	s.api.Subscribe(t, "https://receiver.example", nil)
	v := s.visit("webhooks:write", "events:read")
	for _, name := range append([]string{"User:Made", "Заказ.новый"}, wideNames...) {
		s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/"+url.PathEscape(name), object{"description": "d"})
		id := s.api.Want(t, http.StatusAccepted, "POST", "/v1/events", object{"event": name, "data": 1}).Text("id")
		copied, _ := json.Marshal(name)
		for _, search := range []string{name, string(copied) + ","} {
			v.get("/console/events").press("Filter", "q", search).want(http.StatusOK, id)
			v.get("/console/deliveries").press("Filter", "q", search).press("Filter").want(http.StatusOK, id)
		}
	}
	d := v.get("/console/subscriptions/new").want(http.StatusOK, "orders/*", "user:*", "заказ.*", "Заказ.*").
		press("Create subscription", "url", "https://receiver.example", "picked", "a,b", "events", "orders/*")
	if got := s.patternsOf(d.path()); !slices.Equal(got, []string{"a,b", "orders/*"}) {
		t.Errorf("got %q", got)
	}
}

func TestATenantWithAnyIDCanBeManaged(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	v := s.signIn(s.Operator.Key)
	for _, id := range []string{"auth0|64f1c2", "a/b", "a%b", "a%2Fb", `a"b`, "a,b", "a?b#c", "../x", `a\b`, "//", "/"} {
		v.get("/console/tenants/new").press("Create tenant", "id", id, "name", "Wide").want(http.StatusOK, "Tenant created")
		list := v.get("/console/tenants?q=Wide")
		list.press("Open test").want(http.StatusOK, "Wide", "Test environment")
		edit := v.get("/console/tenants?q=Wide").follow("Edit").want(http.StatusOK, id)
		edit.press("Save changes", "plan", "pro").want(http.StatusOK, "Changes saved")
		if got := s.Operator.Want(t, http.StatusOK, "GET", "/v1/tenants/"+url.PathEscape(id), nil); got.Text("plan") != "pro" {
			t.Errorf("%s is %s", id, got.Body)
		}
		edit.follow("Erase").press("Erase the tenant", "confirm", id).want(http.StatusOK)
		s.Operator.Want(t, http.StatusNotFound, "GET", "/v1/tenants/"+url.PathEscape(id), nil)
	}
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/tenants/a%2Fb", nil)
	s.stranger().get("/console/tenants/a%2Fb/edit").press("Sign in", "key", s.Operator.Key).want(http.StatusOK, "Edit tenant", "a/b")
}
