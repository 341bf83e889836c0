package cli

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/client"
)

type helpCommand struct {
	Command []string `arg:"" optional:"" help:"Such as webhooks create."`
}

func (c *helpCommand) Run(command *kong.Context) error {
	// After "--", --help would be an argument.
	words := slices.DeleteFunc(c.Command, func(word string) bool { return word == "--" })
	// The parser prints the help and ends the process, unless there is no such command.
	_, err := command.Kong.Parse(append(words, "--help"))
	return usageError(client.Safe(err))
}

// usageError is a command line that cannot be run.
type usageError string

func (e usageError) Error() string { return string(e) }
func (usageError) ExitCode() int   { return exitUsage }

// usualSpelling rewrites the ways in which people ask other programs for their version and help.
// A --version flag on the root would be read from SEALPOST_VERSION, which deployments set for their images.
func usualSpelling(root *kong.Node, args []string) []string {
	if len(args) == 0 {
		return []string{"--help"}
	}
	if slices.Contains([]string{"--version", "-version", "-v", "-V"}, args[0]) {
		return append([]string{"version"}, args[1:]...)
	}
	node, rest := descend(root, args)
	if len(rest) > 0 && (rest[0] == "-help" || rest[0] == "-?" || rest[0] == "help" && !takesHelp(node)) {
		return slices.Concat(args[:len(args)-len(rest)], rest[1:], []string{"--help"})
	}
	return args
}

// takesHelp reports whether the word "help" can be the command's argument, as a tenant's id or a file that exists.
func takesHelp(node *kong.Node) bool {
	if len(node.Positional) == 0 {
		return false
	}
	_, err := os.Stat("help")
	return node.Positional[0].Required || err == nil
}

// descend follows the words that name commands, and returns the others.
func descend(node *kong.Node, words []string) (_ *kong.Node, rest []string) {
	for ; len(words) > 0; words = words[1:] {
		i := slices.IndexFunc(node.Children, func(child *kong.Node) bool {
			return child.Name == words[0] || slices.Contains(child.Aliases, words[0])
		})
		if i < 0 {
			break
		}
		node = node.Children[i]
	}
	return node, words
}

// explainUsage says why the command line did not parse. For a command that only groups others, it lists them.
func explainUsage(parser *kong.Kong, args []string, err error) {
	if node, rest := descend(parser.Model.Node, args); len(rest) == 0 && len(node.Children) > 0 {
		if command, traceErr := kong.Trace(parser, args); traceErr == nil {
			parser.Stdout = os.Stderr
			_ = command.PrintUsage(false) // the error below would fail in the same way
			parser.Errorf("%s needs one of these commands", strings.Join(args, " "))
			return
		}
	}
	cause := dashedValue.ReplaceAllString(client.Safe(err), "$1 needs a value; if that starts with a dash, write $1=VALUE")
	parser.Errorf("%s\nRun `sealpost --help`, or add --help to the command, to see what it takes.", cause)
}

// dashedValue is the parser's error for a value that looks like a flag. It quotes the value, which may be a
// secret or a key in PEM.
var dashedValue = regexp.MustCompile(`(?s)^(--[\w-]+): .*; perhaps try --.*`)
