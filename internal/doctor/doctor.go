// Package doctor examines what a node would run on, and says what to change. It changes nothing itself.
package doctor

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/cli/term"
)

// Report prints findings as they are made.
type Report struct {
	Out io.Writer
	// Failures and Warnings count them.
	Failures, Warnings int
}

// OK reports something that is as it should be.
func (r *Report) OK(subject, format string, args ...any) { r.print("ok", subject, format, args) }

// Warn reports something with which a node runs, but not as well or as safely as it could.
func (r *Report) Warn(subject, format string, args ...any) {
	r.Warnings++
	r.print("warn", subject, format, args)
}

// Fail reports something with which a node does not start, or cannot do its work.
func (r *Report) Fail(subject, format string, args ...any) {
	r.Failures++
	r.print("FAIL", subject, format, args)
}

func (r *Report) print(verdict, subject, format string, args []any) {
	text := strings.Join(strings.Fields(fmt.Sprintf(format, args...)), " ")
	_, _ = fmt.Fprintf(r.Out, "%-4s  %-12s %s\n", verdict, subject, term.Line(text))
}

// Proxy checks that the outbound proxy, if there is one, takes connections.
func (r *Report) Proxy(ctx context.Context, cfg delivery.Config) {
	const subject = "proxy"
	if cfg.Proxy == nil {
		r.OK(subject, "none; receivers are reached directly")
		return
	}
	if err := cfg.CheckProxy(ctx); err != nil {
		r.Fail(subject, "%v", err)
		return
	}
	r.OK(subject, "%s takes connections; give a URL to test its rules and our credentials", cfg.Proxy.Host)
	if cfg.ProxyResolves {
		r.Warn(subject, "it looks receivers' names up itself, so make it refuse private, loopback and link-local addresses")
	}
}

// Receiver sends a test request through the guard and the proxy, and explains the outcome.
func (r *Report) Receiver(ctx context.Context, cfg delivery.Config, tenant, url string) {
	const subject = "receiver"
	a, err := cfg.CheckReceiver(ctx, tenant, url)
	switch {
	case err != nil:
		r.Fail(subject, "nothing was sent: %v", err)
	case a.Error == nil:
		r.OK(subject, "it answered %d in %d ms", *a.ResponseStatus, a.DurationMS)
	case a.ResponseStatus == nil:
		r.Fail(subject, "%s: %s", a.Error.Code, a.Error.Message)
	case *a.ResponseStatus == http.StatusBadRequest || *a.ResponseStatus == http.StatusUnauthorized || *a.ResponseStatus == http.StatusForbidden:
		r.Warn(subject, "it was reached, and answered %d, as a receiver that checks signatures does: the test is signed "+
			"with a secret that it does not have. Its answer starts %.200q", *a.ResponseStatus, a.ResponseBody)
	default:
		r.Fail(subject, "%s: %s Its answer starts %.200q", a.Error.Code, a.Error.Message, a.ResponseBody)
	}
}
