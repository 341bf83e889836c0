package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/doctor"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/telemetry"
)

type doctorCommand struct {
	Receiver string       `arg:"" optional:"" name:"url" help:"A receiver to send a test request to."`
	Tenant   string       `help:"The tenant whose allowed networks apply to that request."`
	Node     nodeSettings `embed:""`
}

// Run makes every check that the settings allow, so that one run shows all that is wrong.
func (c *doctorCommand) Run(ctx context.Context) error {
	report := &doctor.Report{Out: os.Stdout}
	log := slog.New(findings{report: report})
	cfg, err := c.Node.config()
	_, rightsErr := access.New(nil, nil, cfg.Access)
	for line := range strings.Lines(errorText(errors.Join(err, rightsErr))) {
		report.Fail("settings", "%s", line)
	}
	warnOfEnvironment(log, cfg)
	if traces := telemetry.Traces(ctx, cfg.Version, log); traces != nil {
		_ = traces.Shutdown(ctx) // it has nothing to send
	}
	if report.Failures+report.Warnings == 0 {
		report.OK("settings", "all are understood")
	}
	if cfg.DatabaseURL != "" {
		cfg.Database.Wait, cfg.Database.Logger = 0, log
		report.Database(ctx, cfg.DatabaseURL, cfg.Database, cfg.Keyring)
	}
	// With a bad proxy or network in the settings, a request would go where a node's would not.
	if c.Node.Settings.Delivery.apply(&cfg) == nil {
		cfg.Delivery.Guard, _ = netguard.New(cfg.Guard) // apply has checked it
		report.Proxy(ctx, cfg.Delivery)
		if c.Receiver != "" {
			cfg.Delivery.Version = cfg.Version
			report.Receiver(ctx, cfg.Delivery, c.Tenant, strings.TrimSpace(c.Receiver))
		}
	}
	if report.Failures > 0 {
		return fmt.Errorf("%d of the checks failed", report.Failures)
	}
	return nil
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// findings turns what a node would log at its start into lines of the report.
type findings struct{ report *doctor.Report }

func (findings) Enabled(context.Context, slog.Level) bool { return true }
func (f findings) WithAttrs([]slog.Attr) slog.Handler     { return f }
func (f findings) WithGroup(string) slog.Handler          { return f }

func (f findings) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	record.Attrs(func(a slog.Attr) bool {
		text += "; " + strings.ReplaceAll(a.Key, "_", " ") + ": " + a.Value.String()
		return true
	})
	f.report.Warn("settings", "%s", text)
	return nil
}
