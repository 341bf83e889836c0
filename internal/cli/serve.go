package cli

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"runtime"
	"time"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/telemetry"
)

type serveCommand struct {
	Database            databaseSetting  `embed:""`
	Key                 masterKeySetting `embed:""`
	Role                server.Role      `default:"all" help:"all, api (serves and does not send) or worker (sends and does not serve)."`
	NoMigrate           bool             `help:"Check the tables at the start instead of upgrading them."`
	DatabaseConnections int              `placeholder:"N" help:"The size of the pool; the URL's pool_max_conns, or else 16, if not set."`
	DatabasePooled      bool             `help:"Assume a transaction pooler. PgBouncer is recognised without this."`
	Settings            settings         `embed:""`
}

func (c *serveCommand) Run(ctx context.Context) error {
	cfg, err := c.Settings.config()
	var urlErr, keyErr error
	cfg.DatabaseURL, urlErr = c.Database.url()
	cfg.Keyring, keyErr = c.Key.keyring()
	if err := errors.Join(urlErr, keyErr, c.check(), err); err != nil {
		return err
	}
	cfg.Role, cfg.NoMigrate = c.Role, c.NoMigrate
	cfg.Database = db.Options{MaxConns: c.DatabaseConnections, Pooled: c.DatabasePooled}
	return runNode(ctx, cfg, func(*server.Node) error { return nil })
}

func (c *serveCommand) check() error {
	const fewestConnections = 4
	if c.Role != server.RoleAll && c.Role != server.RoleAPI && c.Role != server.RoleWorker {
		return badSetting("role", "%q is not all, api or worker", c.Role)
	}
	if c.DatabaseConnections != 0 && c.DatabaseConnections < fewestConnections {
		return badSetting("database-connections", "a node needs at least %d", fewestConnections)
	}
	return nil
}

// runNode starts a node, calls started, and serves until ctx ends. A signal during the start is no error.
func runNode(ctx context.Context, cfg server.Config, started func(*server.Node) error) error {
	defer runtime.KeepAlive(heapFloor())
	slog.SetDefault(cfg.Logger)
	warnOfUnknownSettings(cfg.Logger)
	traces, err := telemetry.Traces(ctx, cfg.Version, cfg.Logger)
	if err != nil {
		return err
	}
	if traces != nil {
		cfg.Traces = traces
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
			defer cancel()
			if err := traces.Shutdown(ctx); err != nil {
				cfg.Logger.Warn("could not export the last traces", "error", err)
			}
		}()
	}
	node, err := server.Start(ctx, cfg)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer node.Stop()
	if err := started(node); err != nil {
		return unlessStopped(ctx, err)
	}
	return node.Wait(ctx)
}

func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// heapFloor returns memory to hold but never touch. A busy node keeps little and allocates fast, so
// the collector would run many times a second. The floor spaces its runs at a fixed cost, whereas
// a higher GOGC would also multiply the large heap of a node with many hanging receivers.
func heapFloor() []byte {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	return make([]byte, 16<<20)
}
