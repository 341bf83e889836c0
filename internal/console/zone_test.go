package console_test

import (
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

func TestTimesAreShownAndEnteredInTheReadersZone(t *testing.T) {
	b, s := newTab(t), newSite(t, sendsNothing)
	if _, err := chromedp.Call(b.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "America/New_York"}); err != nil {
		t.Fatal(err)
	}
	zone, _ := time.LoadLocation("America/New_York")
	local := func(selector, attribute, layout string) string {
		at, err := time.Parse(time.RFC3339, run(b, script[string](b, element(selector)+`.getAttribute("`+attribute+`")`)))
		if err != nil {
			t.Fatal(err)
		}
		return at.In(zone).Format(layout)
	}
	s.api.Subscribe(t, "https://receiver.example", nil)
	b.enter(s.link(everyScope...))

	b.open(s.URL + "/console/deliveries")
	s.api.Publish(t, "a.b", `{}`)
	b.until(element("#log time")) // it comes with a live update
	b.see("#log time", local("#log time", "datetime", time.DateTime))

	b.until(`fetch("/console").then((answer) => answer.text()).then((page) => (window.drawn = page.includes("data-at"))) && window.drawn`)
	b.open(s.URL + "/console")
	b.see(".times time", local(".times time", "datetime", "Jan 2, 15:04"))
	b.until(element(".plot title") + `.textContent.startsWith("` + local(".plot title", "data-at", "Jan 2, 15:04") + `")`)

	// That is the second 01:30 of the night on which New York's clocks went back.
	b.open(s.URL + "/console/events?since=2025-11-02T06:30:00Z")
	b.see("[for=f-since]", "From (America/New York)")
	b.until(element("#f-since") + `.value === "2025-11-02T01:30"`)
	b.until(element("#f-until") + `.value = "2099-07-01T22:00"`)
	b.activate(".filters button")
	const query = `[...new URLSearchParams(location.search)].filter(([name]) => ["since", "until"].includes(name)).join(" ")`
	if got := run(b, script[string](b, query)); got != "since,2025-11-02T06:30:00 until,2099-07-02T02:00:00" {
		t.Errorf("the filter sent %s", got)
	}

	// A form that is refused comes back with the time as it was entered.
	b.open(s.URL + "/console/keys/new")
	b.until(element("#f-expires_at") + `.value = "2099-01-02T03:04"`)
	b.activate("main .primary")
	b.keys("#f-name", "job")
	b.activate("main .primary")
	b.see("main time", "2099-01-02 03:04:00")
	if got := s.api.Do(t, "GET", "/v1/keys", nil).Text("data.0.expires_at"); got != "2099-01-02T08:04:00Z" {
		t.Errorf("the key expires at %s", got)
	}
}
