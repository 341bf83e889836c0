package console_test

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/internal/console"
)

var screenshots = flag.String("screenshots", "", "write a picture of every page, wide and narrow, light and dark, into this `folder`")

// unfinished lists what is wrong with the open page: anything that sticks out sideways, and controls without a name.
const unfinished = `[
	...(document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : []),
	...[...document.querySelectorAll("main .card > *")].filter((part) => part.offsetWidth > part.parentElement.offsetWidth)
		.map((part) => part.tagName + " is wider than its card"),
	...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].filter((c) => !c.labels.length && !c.ariaLabel)
		.map((control) => control.name + " has no label"),
	...(document.querySelectorAll("h1").length === 1 ? [] : ["the page needs one h1"]),
]`

// look checks the open page at a desk's width and a phone's, the one in light and the other in dark.
func (b *tab) look(name string) {
	b.t.Helper()
	b.looked = append(b.looked, run(b, script[string](b, `location.pathname`)))
	for _, screen := range []struct {
		width  int64
		scheme string
	}{{360, "dark"}, {900, ""}, {1280, "light"}} {
		run(b, chromedp.EmulateViewport(screen.width, 900))
		if b.child != nil {
			b.awaitFit()
		}
		if faults := run(b, script[[]string](b, unfinished)); len(faults) > 0 {
			b.t.Errorf("%s at %d pixels: %q", name, screen.width, faults)
		}
		if screen.scheme == "" {
			continue
		}
		if *screenshots != "" {
			b.photograph(fmt.Sprintf("%s-%d", name, screen.width))
		}
		b.prefer(screen.scheme)
		b.audit(fmt.Sprintf("%s at %d pixels in %s", name, screen.width, screen.scheme))
	}
}

// awaitFit waits until the page around the frame has given it the height of its content.
func (b *tab) awaitFit() {
	b.t.Helper()
	b.until(`innerHeight === Math.ceil(document.body.getBoundingClientRect().bottom + scrollY)`)
}

func (b *tab) prefer(scheme string) {
	media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, media); err != nil {
		b.t.Fatal(err)
	}
}

func (b *tab) photograph(name string) {
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		if err := os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), run(b, chromedp.FullScreenshot(100)), 0o600); err != nil {
			b.t.Fatal(err)
		}
	}
}

// lookAtTheRest checks each route's page that the test has not, so that a new page is covered by itself.
func (b *tab) lookAtTheRest(s *site) {
	b.t.Helper()
	rest, routes := console.SessionRoutes(), http.NewServeMux()
	for pattern := range rest {
		routes.Handle(pattern, routes)
	}
	for _, path := range b.looked {
		_, pattern := routes.Handler(httptest.NewRequest("GET", path, nil))
		delete(rest, pattern)
	}
	fill := s.routePaths()
	for pattern := range rest {
		method, path := fill(pattern)
		isPage := `fetch(` + strconv.Quote(path) + `).then((answer) => answer.headers.get("Content-Type")?.startsWith("text/html") ?? false)`
		if method == "GET" && run(b, script[bool](b, isPage)) {
			b.open(s.URL + path)
			b.look(strings.NewReplacer("GET /console/", "", "/{id}", "", "/", "-").Replace(pattern))
		}
	}
}

func TestEveryPageFitsADeskAndAPhone(t *testing.T) {
	b, s := newTab(t), newSite(t, sendsNothing)
	h := s.makeHistory(t, 6, 6000, 25, func(name string) string { return "https://" + name + ".acme.example" })
	waiting := s.api.Do(t, "GET", "/v1/deliveries?status=pending", nil)
	key := s.api.Want(t, http.StatusCreated, "POST", "/v1/keys", object{"name": "Reporting job", "expires_at": "2099-01-01"}).Text("id")
	s.api.Do(t, "GET", "/v1/webhooks/wh_unknown", nil)
	s.Access.Flush(t.Context())
	look := func(name, path string) {
		t.Helper()
		b.open(s.URL + "/console" + path)
		b.look(name)
	}

	look("sign-in", "/sign-in")
	link := s.linkWith(object{"scopes": append(everyScope, "webhook-secrets:read"), "user": "user_42", "return_url": appOrigin})
	b.open(link)
	b.look("link")
	b.activate("main button")
	b.look("overview")
	look("deliveries", "/deliveries")
	look("deliveries-refused", "/deliveries?since=2026-01-02&response_status=5xx")
	look("deliveries-found", "/deliveries?q=invoice.paid&status=retrying")
	look("delivery", "/deliveries/"+waiting.Text("data.1.id"))
	look("subscriptions", "/subscriptions")
	look("subscription", "/subscriptions/"+h.failing)
	for _, action := range []string{"edit", "rotate", "example", "cancel", "delete", "replay"} {
		look("subscription-"+action, "/subscriptions/"+h.failing+"/"+action)
	}
	b.activate("#start-replay")
	b.look("replay-progress")
	look("subscription-new", "/subscriptions/new")
	b.keys("#f-events", "invoice.payed")
	b.keys("#f-url", "https://shop.acme.example/webhooks")
	b.activate("#save")
	b.look("subscription-created")
	look("events", "/events")
	look("event", "/events/"+waiting.Text("data.1.event_id"))
	look("event-types", "/event-types")
	look("key-new", "/keys/new")
	b.keys("#f-name", "Storefront")
	b.activate("main .primary")
	b.look("keys")
	look("key-rotate", "/keys/"+key+"/rotate")
	look("key-revoke", "/keys/"+key+"/revoke")
	look("requests", "/requests")
	look("not-found", "/deliveries/dlv_unknown")
	b.open(link)
	b.look("link-used")

	b.open(s.URL + "/console/sign-in")
	b.keys("#f-key", s.Operator.Key)
	b.activate("main button")
	b.look("tenants")
	look("tenant-new", "/tenants/new")
	look("tenant-edit", "/tenants/acme/edit")
	look("tenant-erase", "/tenants/acme/erase")
	look("choose-tenant", "/deliveries")
	b.open(s.URL + "/console/tenants?q=acme")
	b.activate("main button[value=test]")
	b.keys(".tenant summary", "\r")
	b.look("empty")
	b.open(s.URL + "/console/tenants?q=acme")
	b.activate("main button[value=live]")
	b.lookAtTheRest(s)
}

func TestEveryPageOfASubscriptionWithAllRequestSettingsFits(t *testing.T) {
	b, s := newTab(t), newSite(t)
	receiver := newGuardedReceiver(t)
	id := s.api.Subscribe(t, receiver.url+"/in", receiver.settings()).Text("id")
	sent := s.finished(s.api.Publish(t, "invoice.paid", `{"id":9007199254740993,"total":10.50}`))
	failed := s.finished(s.api.Publish(t, "invoice.paid", `{"fail":true}`))
	b.enter(s.link("webhooks:write", "webhook-secrets:read"))
	for name, path := range map[string]string{"": "/subscriptions/" + id, "-edit": "/subscriptions/" + id + "/edit", "-delivery": "/deliveries/" + sent} {
		b.open(s.URL + "/console" + path)
		b.until(`document.querySelectorAll("details.fold").forEach((fold) => (fold.open = true)) ?? true`)
		b.look("full" + name)
	}
	b.open(s.URL + "/console/subscriptions/" + id + "/rotate")
	b.activate("main .primary")
	b.look("full-rotated")
	for name, sample := range map[string]string{"result": sent, "fault": failed} {
		b.open(s.URL + "/console/subscriptions/" + id + "/transform?sample=" + sample)
		b.keys("#try", "\r")
		b.see("#result", "Result")
		b.look("transform-" + name)
	}
}

func TestLongTextBreaksNoPage(t *testing.T) {
	b, s, long := newTab(t), newSite(t, sendsNothing), strings.Repeat("W", 200)
	s.Operator.Want(t, http.StatusOK, "PUT", "/v1/tenants/acme", object{"name": long})
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/"+long, object{"description": long})
	s.api.Want(t, http.StatusCreated, "POST", "/v1/keys", object{"name": long, "accounts": []string{long}, "expires_at": "2099-01-01"})
	sub := s.api.Subscribe(t, "https://receiver.example/"+long, object{
		"description": long, "events": []string{long, long[2:] + ".*", "a"}, "accounts": []string{long}, "tags": []string{long[:128]}, "metadata": object{long: long},
	}).Text("id")
	event := s.api.Want(t, http.StatusAccepted, "POST", "/v1/events", object{"event": long, "account": long, "tags": []string{long[:128]}, "data": long}).Text("id")
	delivery := s.api.Do(t, "GET", "/v1/deliveries", nil).Text("data.0.id")

	b.open(s.URL + "/console/sign-in")
	b.keys("#f-key", s.Operator.Key)
	b.activate("main button")
	b.look("long-tenants")
	b.activate("main button[value=live]")
	for i, path := range []string{
		"", "/deliveries?q=" + long, "/deliveries/" + delivery, "/subscriptions/" + sub, "/subscriptions/" + sub + "/edit",
		"/events", "/events/" + event, "/event-types", "/keys",
	} {
		b.open(s.URL + "/console" + path)
		b.look(fmt.Sprint("long-", i))
	}
}
