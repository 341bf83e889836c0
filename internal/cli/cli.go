// Package cli is the sealpost command: its flags, and the commands that run or look after a server.
// Package client, below it, has those that call one.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/client"
)

const (
	envPrefix   = "SEALPOST"
	exitFailure = 1
	exitUsage   = 2
)

//nolint:staticcheck // kong reads each of a field's set tags
type commands struct {
	Dev       devCommand       `cmd:"" group:"Server" set:"log_level=warn" set:"log_format=text" help:"Run everything on this machine, with a private PostgreSQL and no settings."`
	Serve     serveCommand     `cmd:"" group:"Server" set:"log_level=info" set:"log_format=json" help:"Run a production node."`
	Doctor    doctorCommand    `cmd:"" group:"Server" set:"log_level=info" set:"log_format=json" help:"Check the settings, the database, the master key and the proxy, and say what to change."`
	Migrate   migrateCommand   `cmd:"" group:"Server" help:"Create or upgrade the tables."`
	Bootstrap bootstrapCommand `cmd:"" group:"Server" help:"Migrate, and print a new operator key with every scope."`
	MasterKey masterKeyCommand `cmd:"" group:"Server" help:"Make or rotate the key that encrypts stored secrets."`

	client.Commands

	Help       helpCommand       `cmd:"" group:"About" help:"Describe a command."`
	Version    versionCommand    `cmd:"" group:"About" help:"Print the version, as --version does."`
	Completion completionCommand `cmd:"" group:"About" aliases:"completions" help:"Print the script that completes commands and flags in a shell."`
}

// Main runs the command line and returns the exit code.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once

	tidyEnvironment()
	parser := newParser(&commands{}, kong.BindTo(ctx, (*context.Context)(nil)), kong.Bind(client.Version(version())))
	if len(args) > 0 && args[0] == completeWord {
		fmt.Print(complete(parser.Model.Node, args[1:]))
		return 0
	}
	args = usualSpelling(parser.Model.Node, client.CommandFirst(args))
	command, err := parser.Parse(args)
	if err != nil {
		explainUsage(parser, args, err)
		return exitUsage
	}
	if err = client.Explain(ctx, command, command.Run()); err == nil {
		return 0
	}
	parser.Errorf("%s", err)
	var coded kong.ExitCoder
	if errors.As(err, &coded) {
		return coded.ExitCode()
	}
	return exitFailure
}

func newParser(root *commands, options ...kong.Option) *kong.Kong {
	return kong.Must(root, append(options,
		kong.Name("sealpost"),
		kong.Description("Sealpost delivers signed webhooks. Start with `sealpost dev`."),
		client.Variables(envPrefix),
		client.SettingsHelp(),
		kong.DefaultEnvars(envPrefix),
		kong.Resolvers(kong.ResolverFunc(readSecretFile)),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
	)...)
}

// tidyEnvironment drops the spaces and line ends that settings files leave around values, and
// treats an empty variable, as Compose passes for one that is not set, as absent.
func tidyEnvironment() {
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, envPrefix+"_") {
			continue
		}
		if value = strings.TrimSpace(value); value == "" {
			_ = os.Unsetenv(name) // cannot fail for a name that is set
		} else {
			_ = os.Setenv(name, value)
		}
	}
}

// stampedVersion is set by builds that have no version control information, with -ldflags -X.
var stampedVersion string

func version() string {
	if stampedVersion != "" {
		return strings.TrimPrefix(stampedVersion, "v")
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "dev"
}

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Printf("sealpost %s (%s, %s/%s)\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
