//go:build unix

package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// noThirdPartyCookies is "Block third-party cookies" in Chromium's settings.
var noThirdPartyCookies = object{"cookie_controls_mode": 1}

// keptCookies sets an ordinary third-party cookie and a partitioned one, and returns those that the browser kept.
const keptCookies = `(document.cookie = "ordinary=1; Secure; SameSite=None", document.cookie = "partitioned=1; Secure; SameSite=None; Partitioned", document.cookie)`

func TestTheExampleGoesFromSignUpThroughAnOutageToRecovery(t *testing.T) {
	example := buildExample(t)
	for name, start := range map[string]func(*product){
		"dev":            func(p *product) { p.besideDev(example) },
		"nginx-stripped": func(p *product) { p.behindNginx(example, true) },
		"nginx-tls-kept": func(p *product) { p.behindNginx(example, false) },
	} {
		t.Run(name, func(t *testing.T) {
			p := newProduct(t)
			start(p)
			b := newTabWith(t, noThirdPartyCookies)
			api, f := p.signUp(b), b.frame(0)
			look := func(page string) {
				// The pages are the same as outside a frame, so one is enough to check what is around them.
				if t.Helper(); name == "dev" && (page == "outage" || *screenshots != "") {
					f.look("embedded-" + page)
				}
			}

			f.see("main", "No subscriptions yet") // with no click
			if kept := run(f, script[string](f, keptCookies)); kept != "partitioned=1" {
				t.Fatalf("third-party cookies are not blocked: the frame keeps %q", kept)
			}
			f.until(`document.title.endsWith("Acme Orders") && !document.querySelector(".logo, .top")`)
			f.activate("main a.primary")
			f.keys("#f-url", b.text("#receiver-url"))
			f.keys(`[name=picked][value="order.paid"]`, " ")
			f.awaitFit()
			f.activate("#save")
			f.see("#secret", "whsec_") // it comes in the flash cookie
			look("created")
			subscription := api.Do(t, "GET", "/v1/webhooks", nil).Text("data.0.id")

			f.activate(`.sections a[href$=deliveries]`)
			f.awaitFit() // the frame shrinks too
			b.keys("#order", "\r")
			b.see("#received", "On, 1 received")
			f.see("#log", "Succeeded")

			b.keys("#switch", "\r")
			b.see("#received", "Off")
			// The first retry is an hour away, so only the customer can end the outage.
			api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+subscription, object{"retry": object{"initial_seconds": 3600, "max_seconds": 3600}})
			b.keys("#order", "\r")
			f.see("#log", "503")
			look("deliveries")
			f.activate("#log a.whole")
			f.see("#attempt-1", "the demo receiver is switched off")
			look("outage")
			b.keys("#order", "\r")
			b.see("#orders", "3 placed")
			testkit.Eventually(t, "both orders to wait for a retry", func() bool {
				return api.Do(t, "GET", "/v1/deliveries?status=retrying", nil).Len("data") == 2
			})

			b.keys("#switch", "\r")
			b.see("#received", "On, 1 received")
			f.activate(`.facts a[href$="` + subscription + `"]`)
			f.activate(`#activity a[href$=replay]`)
			f.see("#left", "Not delivered in this period: 2")
			f.activate("#start-replay")
			f.see("#progress", "Done: 2 of 2")
			b.see("#received", "On, 3 received")

			// This page has no live update, and the sessions end from outside the browser.
			f.activate(`.sections a[href$=event-types]`)
			var user string
			testkit.Eventually(t, "the person in the request history", func() bool {
				history := api.Do(t, "GET", "/v1/logs", nil)
				for i := range history.Len("data") {
					if history.Text(fmt.Sprint("data.", i, ".path")) == "/console/subscriptions/new" {
						user = history.Text(fmt.Sprint("data.", i, ".user"))
					}
				}
				return user != ""
			})
			api.Want(t, http.StatusNoContent, "DELETE", "/v1/portal-sessions?user="+user, nil)
			f.until(element("h1") + `.textContent === "Your session has ended"`)
			b.until(`!` + element("#expired") + `.hidden`)

			b.activate("#expired a")
			f.see("main", "Overview")
			look("overview")
			portal := run(f, script[string](f, `location.href`))
			b.activate("#sign-out")
			b.until(`document.body.insertAdjacentHTML("beforeend", '<iframe src="` + portal + `"></iframe>') ?? true`)
			f.see("main", "Your session has ended")
		})
	}
}

// pageOf serves a page with a frame for each of the URLs that its query lists. It notes their messages.
func pageOf(w http.ResponseWriter, r *http.Request) {
	fmt.Fprint(w, `<!doctype html><script>told = []; onmessage = ({data}) => told.push(data.type)</script>`)
	for _, address := range strings.Fields(r.URL.Query().Get("frames")) {
		fmt.Fprintf(w, `<iframe src="%s" width=600 height=400></iframe>`, address)
	}
}

// startPage returns the origin of a pageOf on that host, which is localhost or 127.0.0.1.
func startPage(t *testing.T, host string) string {
	site := httptest.NewServer(http.HandlerFunc(pageOf))
	t.Cleanup(site.Close)
	return strings.Replace(site.URL, "127.0.0.1", host, 1)
}

// serveBinary starts the real binary, and returns a function that makes a link of its tenant acme.
func serveBinary(t *testing.T, ancestors ...string) (api testkit.API, link func(object) string) {
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database, "SEALPOST_FRAME_ANCESTORS="+strings.Join(ancestors, ","))
	api = testkit.API{URL: node.URL, Key: testnode.OperatorKey(t, database)}.NewTenant(t, "acme")
	return api, func(fields object) string {
		return api.Want(t, http.StatusCreated, "POST", "/v1/portal-links", fields).Text("url")
	}
}

func TestOnlyAListedOriginFramesAndOnlyAnEmbeddedSession(t *testing.T) {
	// The unlisted origin is on the listed one's site, so it shares the frames' cookies. The neighbour gets an ordinary session's.
	listed, unlisted, neighbour := startPage(t, "localhost"), startPage(t, "localhost"), startPage(t, "127.0.0.1")
	api, link := serveBinary(t, listed, neighbour)
	b := newTabWith(t, noThirdPartyCookies)
	first, second := link(object{"embed": true, "user": "first"}), link(object{"embed": true, "user": "second", "scopes": []string{"events:read"}})
	refused := func(origin, address string) {
		t.Helper()
		b.open(origin + "?frames=" + address)
		b.wantComplaint("frame-ancestors")
		b.frame(0).until(`location.protocol === "chrome-error:"`)
		b.until(`told.length === 0`)
	}

	refused(unlisted, first)
	b.open(first) // as a preview that runs scripts would
	b.until(`!document.documentElement.classList.contains("opening") && ` + element("form[data-open]"))

	// Neither has used the link up. Two people's frames open side by side, and one ends without the other.
	b.open(listed + "?frames=" + first + "+" + second)
	b.until(`told.filter((type) => type === "sealpost:page").length === 2`)
	frames := map[string]*tab{}
	for i := range 2 {
		frames[b.frame(i).text("h1")] = b.frame(i)
	}
	open := run(b, script[string](frames["Events"], `location.href`))
	api.Want(t, http.StatusNoContent, "DELETE", "/v1/portal-sessions?user=first", nil)
	b.until(`told.includes("sealpost:expired")`)
	if status := run(b, script[int](frames["Events"], `fetch(location.href).then((answer) => answer.status)`)); status != http.StatusOK {
		t.Errorf("the other frame gets %d", status)
	}
	refused(unlisted, open)

	refused(listed, link(object{}))
	b.enter(link(object{"user": "third", "return_url": listed + "/back"}))
	refused(neighbour, api.URL+"/console/deliveries")

	// An ordinary session goes to its return URL when it is ended, and when it signs out.
	b.open(api.URL + "/console/event-types")
	api.Want(t, http.StatusNoContent, "DELETE", "/v1/portal-sessions?user=third", nil)
	b.until(`location.href === "` + listed + `/back"`)
	b.enter(link(object{"return_url": listed + "/out"}))
	b.activate(".top .end button")
	b.until(`location.href === "` + listed + `/out"`)
}

func TestAFrameWithoutCookiesOffersANewTab(t *testing.T) {
	app := startPage(t, "localhost")
	_, link := serveBinary(t, app)
	const block = 2
	b := newTabWith(t, object{"content_settings": object{"exceptions": object{"cookies": object{"*,http://localhost:*": object{"setting": block}}}}})
	b.open(app + "?frames=" + link(object{"embed": true}) + "?next=/console/event-types")
	f := b.frame(0)
	f.see("main", "Your browser blocks cookies here")
	if kept := run(f, script[string](f, keptCookies)); kept != "" {
		t.Fatalf("the frame keeps %q", kept)
	}
	f.audit("no-cookies")
	if *screenshots != "" {
		b.photograph("no-cookies")
	}

	f.keys("#new-tab", "\r")
	var opened target.ID
	testkit.Eventually(t, "the new tab", func() bool {
		tabs, _ := chromedp.Targets(b.ctx)
		for _, info := range tabs {
			if info.Type == "page" && strings.HasSuffix(info.URL, "/event-types") && strings.Contains(info.URL, "/frame/") {
				opened = info.TargetID
			}
		}
		return opened != ""
	})
	attach(t, b.ctx, chromedp.WithTargetID(opened)).see("h1", "Event types") // with no second click
}
