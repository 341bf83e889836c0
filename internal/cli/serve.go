package cli

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/telemetry"
)

type serveCommand struct {
	Node nodeSettings `embed:""`
}

func (c *serveCommand) Run(ctx context.Context) error {
	cfg, err := c.Node.config()
	if err != nil {
		return err
	}
	return runNode(ctx, cfg, func(*server.Node) error { return nil })
}

// nodeSettings are those of a production node.
type nodeSettings struct {
	Database            databaseSetting  `embed:""`
	Key                 masterKeySetting `embed:""`
	Role                server.Role      `default:"all" help:"all, api (serves and does not send) or worker (sends and does not serve)."`
	NoMigrate           bool             `help:"Check the tables at the start instead of upgrading them."`
	DatabaseConnections int              `placeholder:"N" help:"The size of the pool; if not set, the URL's pool_max_conns, or else 16, or fewer where the server allows few."`
	DatabasePooled      bool             `help:"Assume a transaction pooler. PgBouncer is recognised without this."`
	Settings            settings         `embed:""`
}

// config returns every fault in the settings, and the parts that had none.
func (c *nodeSettings) config() (server.Config, error) {
	cfg, err := c.Settings.config()
	var urlErr, keyErr error
	cfg.DatabaseURL, urlErr = c.Database.url()
	cfg.Keyring, keyErr = c.Key.keyring()
	cfg.Role, cfg.NoMigrate = c.Role, c.NoMigrate
	cfg.Database = db.Options{MaxConns: c.DatabaseConnections, Pooled: c.DatabasePooled, Wait: time.Duration(c.Database.DatabaseWait)}
	return cfg, errors.Join(urlErr, keyErr, c.check(), err)
}

func (c *nodeSettings) check() error {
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
	defer tuneMemory()()
	slog.SetDefault(cfg.Logger)
	warnOfEnvironment(cfg.Logger, cfg)
	if traces := telemetry.Traces(ctx, cfg.Version, cfg.Logger); traces != nil {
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
