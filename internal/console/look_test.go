package console_test

import (
	"bytes"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/console"
	"github.com/sealpost/sealpost/internal/server"
)

func TestALogoIsServedAsTheImageThatItIs(t *testing.T) {
	t.Parallel()
	var picture bytes.Buffer
	png.Encode(&picture, image.NewGray(image.Rect(0, 0, 1, 1)))
	const svg = `<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>`
	for content, kind := range map[string]string{
		picture.String(): "image/png", "\ufeff<?xml version=\"1.0\" encoding=\"iso-8859-1\"?>\n<!-- a comment -->" + svg: "image/svg+xml",
		"<svg></svg>": "", "<html>" + svg: "", "": "", svg + strings.Repeat(" ", 1<<20): "",
	} {
		file := filepath.Join(t.TempDir(), "logo.jpg")
		os.WriteFile(file, []byte(content), 0o600)
		logo, err := console.LoadLogo(file)
		if (err != nil) != (kind == "") {
			t.Errorf("%.40q: %v", content, err)
		}
		if err != nil {
			continue
		}
		page := newSite(t, sendsNothing, func(cfg *server.Config) { cfg.Look.Logo = logo }).stranger().get("/console")
		d := page.get(attr(page.elements("img")[0], "src"))
		if d.source != content || d.Header.Get("Content-Type") != kind || !strings.HasSuffix(d.Header.Get("Content-Security-Policy"), "; sandbox") {
			t.Errorf("%.40q came with %v", d.source, d.Header)
		}
	}
}

// The browser judges here, on the real style sheets; TestEveryAccentIsReadable covers the range of colours.
func TestTheHardestAccentsAreReadable(t *testing.T) {
	b := newTab(t)
	for _, colour := range []string{"#ffff00", "#000000", "#777777"} {
		accent, _ := console.ParseColour(colour)
		s := newSite(t, sendsNothing, func(cfg *server.Config) {
			cfg.Look.Accent, cfg.Delivery.Product = accent, "Acme Orders and Invoices, International"
		})
		s.api.Subscribe(t, "https://receiver.example", nil)
		b.enter(s.linkWith(object{"scopes": everyScope, "return_url": appOrigin}))
		b.open(s.URL + "/console/subscriptions")
		b.until(`getComputedStyle(document.documentElement).getPropertyValue("--accent-fill") === "` + colour + `"`)
		b.look("accent-" + colour[1:])
	}
}

func TestALinksThemeOverridesTheSystems(t *testing.T) {
	b, s := newTab(t), newSite(t, sendsNothing)
	for _, c := range []struct{ system, theme, page string }{
		{"light", "dark", "rgb(14, 17, 23)"}, {"dark", "light", "rgb(247, 248, 250)"}, {"dark", "system", "rgb(14, 17, 23)"},
	} {
		b.prefer(c.system)
		b.enter(s.linkWith(object{"theme": c.theme}))
		if got := run(b, script[string](b, `getComputedStyle(document.body).backgroundColor`)); got != c.page {
			t.Errorf("%+v: the page is %s", c, got)
		}
	}
}
