package console_test

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/internal/testkit"
)

// tab is a page in a headless Chromium of its own. Tests that use one do not run in parallel, so
// that there is one browser at a time.
type tab struct {
	t   *testing.T
	ctx context.Context
	*observed
	// child, if not nil, is the index of the frame in which scripts are evaluated.
	child *int
}

// observed is what Chromium has reported of a tab.
type observed struct {
	mu         sync.Mutex
	complaints []string
	contexts   map[cdp.FrameID]runtime.ExecutionContextID
	// looked has the path of each page that has been checked.
	looked []string
}

func (o *observed) listen(event any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch event := event.(type) {
	case *runtime.EventExceptionThrown:
		o.complaints = append(o.complaints, event.ExceptionDetails.Text+" "+event.ExceptionDetails.Exception.Description)
	case *log.EventEntryAdded:
		if event.Entry.Source == "security" {
			o.complaints = append(o.complaints, event.Entry.Text)
		}
	case *runtime.EventExecutionContextCreated:
		var about struct {
			IsDefault bool
			FrameID   cdp.FrameID
		}
		if json.Unmarshal(event.Context.AuxData, &about) == nil && about.IsDefault {
			o.contexts[about.FrameID] = event.Context.ID
		}
	}
}

// wantComplaint waits for Chromium to complain with the text, which then does not fail the test.
func (b *tab) wantComplaint(text string) {
	b.t.Helper()
	testkit.Eventually(b.t, "a complaint about "+text, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		before := len(b.complaints)
		b.complaints = slices.DeleteFunc(b.complaints, func(complaint string) bool { return strings.Contains(complaint, text) })
		return len(b.complaints) < before
	})
}

// newTab also fails the test on any script error or breach of the content security policy.
func newTab(t *testing.T) *tab { return newTabWith(t, object{}) }

// newTabWith starts Chromium with those preferences of its profile.
func newTabWith(t *testing.T, preferences object) *tab {
	path := testkit.Program(t, "chromium", "chromium-browser", "google-chrome")
	profile, err := os.MkdirTemp("", "sealpost-chromium-")
	if err != nil {
		t.Fatal(err)
	}
	// Not t.TempDir, which fails the test if one of Chromium's processes is still writing.
	t.Cleanup(func() { os.RemoveAll(profile) })
	saved, _ := json.Marshal(object{"profile": preferences})
	if err := os.CopyFS(profile, fstest.MapFS{"Default/Preferences": {Data: saved}}); err != nil {
		t.Fatal(err)
	}
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(path), chromedp.UserDataDir(profile), chromedp.WindowSize(1280, 900),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WSURLReadTimeout(testkit.Patience),
	}
	// Without site isolation another site's frame is in the tab's own process, where the tests can reach it.
	for _, flag := range strings.Fields(`headless disable-gpu disable-quic no-first-run disable-background-networking
		disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars disable-site-isolation-trials ignore-certificate-errors`) {
		options = append(options, chromedp.Flag(flag, true))
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)

	return attach(t, allocator)
}

func attach(t *testing.T, browser context.Context, options ...chromedp.ContextOption) *tab {
	seen := &observed{contexts: map[cdp.FrameID]runtime.ExecutionContextID{}}
	ctx, closeTab := chromedp.NewContext(browser, append(options, chromedp.WithListener(seen.listen))...)
	t.Cleanup(func() {
		closeTab()
		seen.mu.Lock()
		defer seen.mu.Unlock()
		if len(seen.complaints) > 0 {
			t.Errorf("Chromium complained: %q", seen.complaints)
		}
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("start Chromium: %v", err)
	}
	return &tab{t: t, ctx: ctx, observed: seen}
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

// frame returns the tab as seen from inside one of its page's frames.
func (b *tab) frame(index int) *tab { return &tab{b.t, b.ctx, b.observed, &index} }

// script evaluates JavaScript in the tab's page or frame, and awaits a promise.
func script[T any](b *tab, expression string) chromedp.Action[T] {
	return func(ctx context.Context, target *chromedp.Target) (none T, _ error) {
		var id runtime.ExecutionContextID
		if b.child != nil {
			tree, err := cdp.Call(ctx, target, page.GetFrameTree, cdp.Empty{})
			if err == nil && *b.child < len(tree.FrameTree.ChildFrames) {
				b.mu.Lock()
				id = b.contexts[tree.FrameTree.ChildFrames[*b.child].Frame.ID]
				b.mu.Unlock()
			}
			if id == 0 {
				return none, errors.Join(err, errors.New("there is no such frame"))
			}
		}
		return chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise, func(p *runtime.EvaluateParams) { p.ContextID = id })(ctx, target)
	}
}

func (b *tab) open(url string) {
	b.t.Helper()
	run(b, chromedp.Navigate(url))
}

// until waits for a condition in JavaScript. It outlasts a navigation, during which evaluating fails.
func (b *tab) until(condition string) {
	b.t.Helper()
	testkit.Eventually(b.t, condition, func() bool {
		holds, _ := try(b, script[bool](b, `document.readyState === "complete" && Boolean(`+condition+`)`))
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
	return run(b, script[string](b, element(selector)+`.textContent`))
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
	b.until(`window.aboutToLeave = true`)
	b.keys(selector, "\r")
	b.until(`!window.aboutToLeave`)
}

func (b *tab) enter(link string) {
	b.t.Helper()
	b.open(link)
	b.activate("main button")
}

func element(selector string) string {
	return `document.querySelector(` + strconv.Quote(selector) + `)`
}
