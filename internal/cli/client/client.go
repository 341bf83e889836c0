// Package client holds the commands that call a Sealpost server through package sdk.
package client

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/sdk"
)

// Commands is embedded in the root of the command line.
type Commands struct {
	Publish publishCommand `cmd:"" group:"Develop" help:"Publish one event, or a file of events."`
	Listen  listenCommand  `cmd:"" group:"Develop" help:"Post each new event, signed, to a receiver on this machine, or only print it."`
	Verify  verifyCommand  `cmd:"" group:"Develop" help:"Say why a captured request's signature does not match."`

	Webhooks       webhooksCommand       `cmd:"" group:"Manage" aliases:"webhook" help:"Create, change and test subscriptions."`
	Deliveries     deliveriesCommand     `cmd:"" group:"Manage" aliases:"delivery" help:"Read and follow the delivery log, and retry from it."`
	Events         eventsCommand         `cmd:"" group:"Manage" aliases:"event" help:"Read, follow and erase events."`
	EventTypes     eventTypesCommand     `cmd:"" group:"Manage" help:"Keep the catalogue of event types."`
	Keys           keysCommand           `cmd:"" group:"Manage" aliases:"key" help:"Create, rotate and revoke API keys."`
	Tenants        tenantsCommand        `cmd:"" group:"Manage" aliases:"tenant" help:"Create, suspend and erase tenants."`
	Logs           logsCommand           `cmd:"" group:"Manage" help:"List the calls made to the API."`
	PortalLink     portalLinkCommand     `cmd:"" group:"Manage" help:"Make a single-use link into the console."`
	PortalSessions portalSessionsCommand `cmd:"" group:"Manage" help:"End the sessions that links opened."`
	Import         importCommand         `cmd:"" group:"Manage" help:"Copy what you have at another service."`
	Me             meCommand             `cmd:"" group:"Manage" help:"Describe the API key, or check its scopes."`
}

// Connection holds the flags that every client command takes.
type Connection struct {
	URL         string        `group:"Connection" env:"SEALPOST_URL" default:"http://127.0.0.1:8071" help:"Where Sealpost is served."`
	APIKey      string        `group:"Connection" env:"SEALPOST_API_KEY" placeholder:"KEY" help:"The key to call it with."`
	OperatorKey string        `group:"Connection" env:"SEALPOST_OPERATOR_KEY" placeholder:"KEY" help:"Used if there is no other key, and in place of a tenant's key from the environment for --tenant and the operator's commands."`
	Tenant      string        `group:"Connection" env:"SEALPOST_TENANT" placeholder:"ID" help:"The tenant that an operator key acts for."`
	Sandbox     bool          `group:"Connection" env:"SEALPOST_SANDBOX" help:"Act in the test environment."`
	JSON        bool          `group:"Connection" env:"SEALPOST_JSON" help:"Print JSON, not tables."`
	Timeout     time.Duration `group:"Connection" env:"SEALPOST_TIMEOUT" default:"30s" help:"How long to wait for each answer."`
	Retries     uint8         `group:"Connection" env:"SEALPOST_RETRIES" default:"4" help:"How often to repeat a request that fails, where that is safe."`
}

// session is what a command runs with.
type session struct {
	ctx context.Context
	api *sdk.Client
	key string
	printer
}

// operatorSession is a session for a command that only the operator may run.
type operatorSession struct{ *session }

// connector is for a command that does not always call the server.
type connector struct {
	*Connection
	ctx     context.Context
	command *kong.Context
}

// ProvideConnector, like the two below, is called by kong for a Run method that takes its result.
func (c *Connection) ProvideConnector(ctx context.Context, command *kong.Context) (connector, error) {
	return connector{c, ctx, command}, nil
}

func (*Connection) ProvideSession(c connector) (*session, error) { return c.session() }

func (*Connection) ProvideOperatorSession(c connector) (operatorSession, error) {
	s, err := c.open(true)
	return operatorSession{s}, err
}

func (c connector) session() (*session, error) { return c.open(c.Tenant != "") }

// offline returns a session without an API.
func (c connector) offline() *session {
	return &session{ctx: c.ctx, printer: printer{out: os.Stdout, json: c.JSON, terminal: term.IsTerminal(os.Stdout)}}
}

func (c connector) open(asOperator bool) (*session, error) {
	key := strings.TrimSpace(c.APIKey)
	if c.OperatorKey != "" && !typed(c.command, "api-key") &&
		(key == "" || typed(c.command, "operator-key") || asOperator && !strings.HasPrefix(key, "ak_root_")) {
		key = strings.TrimSpace(c.OperatorKey)
	}
	if key == "" {
		return nil, usage("--api-key (SEALPOST_API_KEY) or --operator-key (SEALPOST_OPERATOR_KEY) is required; " +
			"to export what `sealpost dev` wrote, run `set -a; . DIR/credentials.env; set +a`")
	}
	if typed(c.command, "tenant") && strings.TrimSpace(c.Tenant) == "" {
		// As an unset shell variable leaves it. `keys create` would make an operator key.
		return nil, usage("--tenant is empty")
	}
	cfg := sdk.Config{
		URL: c.URL, APIKey: key, Tenant: c.Tenant, Sandbox: c.Sandbox, Timeout: c.Timeout, Retries: int(c.Retries),
		OnRetry: func(cause error, wait time.Duration) {
			if wait >= time.Second {
				inform("Trying again in %s: %s", wait.Round(time.Second), cause)
			}
		},
	}
	if c.Retries == 0 {
		cfg.Retries = -1
	}
	api, err := sdk.New(cfg)
	if err != nil {
		return nil, usage("%w", err)
	}
	s := c.offline()
	s.api, s.key = api, key
	return s, nil
}

// typed reports whether the flag is on the command line, and not merely in the environment.
func typed(command *kong.Context, flag string) bool {
	return slices.ContainsFunc(command.Path, func(p *kong.Path) bool { return p.Flag != nil && p.Flag.Name == flag })
}
