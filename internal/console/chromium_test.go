package console_test

import (
	"context"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/internal/testkit"
)

// tab is a page in a headless Chromium of its own. Tests that use one do not run in parallel, so
// that there is one browser at a time.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// newTab also fails the test on any script error or breach of the content security policy.
func newTab(t *testing.T) *tab {
	path := testkit.Program(t, "chromium", "chromium-browser", "google-chrome")
	profile, err := os.MkdirTemp("", "sealpost-chromium-")
	if err != nil {
		t.Fatal(err)
	}
	// Not t.TempDir, which fails the test if one of Chromium's processes is still writing.
	t.Cleanup(func() { os.RemoveAll(profile) })
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(path), chromedp.UserDataDir(profile), chromedp.WindowSize(1280, 900),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WSURLReadTimeout(testkit.Patience),
	}
	for _, flag := range strings.Fields(`headless disable-gpu disable-quic no-first-run disable-background-networking
		disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars`) {
		options = append(options, chromedp.Flag(flag, true))
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)

	var mu sync.Mutex
	var complaints []string
	ctx, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch event := event.(type) {
		case *runtime.EventExceptionThrown:
			complaints = append(complaints, event.ExceptionDetails.Text+" "+event.ExceptionDetails.Exception.Description)
		case *log.EventEntryAdded:
			if event.Entry.Source == "security" {
				complaints = append(complaints, event.Entry.Text)
			}
		}
	}))
	t.Cleanup(func() {
		closeTab()
		mu.Lock()
		defer mu.Unlock()
		if complaints != nil {
			t.Errorf("Chromium complained: %q", complaints)
		}
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("start Chromium: %v", err)
	}
	return &tab{t, ctx}
}

func try[T any](b *tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, testkit.Patience)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := try(b, action)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func (b *tab) open(url string) {
	b.t.Helper()
	run(b, chromedp.Navigate(url))
}

// until waits for a condition in JavaScript. It outlasts a navigation, during which evaluating fails.
func (b *tab) until(condition string) {
	b.t.Helper()
	testkit.Eventually(b.t, condition, func() bool {
		holds, _ := try(b, chromedp.Evaluate[bool](`document.readyState === "complete" && Boolean(`+condition+`)`))
		return holds
	})
}

// see waits until the element shows the text.
func (b *tab) see(selector, text string) {
	b.t.Helper()
	b.until(element(selector) + `?.innerText.includes(` + strconv.Quote(text) + `)`)
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	return run(b, chromedp.Evaluate[string](element(selector)+`.textContent`))
}

// focus looks the element up and focuses it in one step, as a live update may replace it at any time.
func (b *tab) focus(selector string) {
	b.t.Helper()
	b.until(element(selector) + `?.focus() || document.activeElement === ` + element(selector))
}

// keys types on the element.
func (b *tab) keys(selector, keys string) {
	b.t.Helper()
	b.focus(selector)
	run(b, chromedp.KeyEvent(keys))
}

// activate presses Enter on a link or button, and waits for the page that it leads to.
func (b *tab) activate(selector string) {
	b.t.Helper()
	b.until(`window.left = true`)
	b.keys(selector, "\r")
	b.until(`!window.left`)
}

func (b *tab) enter(link string) {
	b.t.Helper()
	b.open(link)
	b.activate("main button")
}

func element(selector string) string {
	return `document.querySelector(` + strconv.Quote(selector) + `)`
}
