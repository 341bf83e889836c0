package cli

import (
	"cmp"
	"embed"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/client"
)

// completeWord is the command that the scripts call, so that they stay right for any later binary.
// It is not in the parser's model, since its arguments are half a command line.
const completeWord = "__complete"

//go:embed completions
var completionScripts embed.FS

type completionCommand struct {
	Shell string `arg:"" optional:"" placeholder:"bash|zsh|fish" help:"bash, zsh or fish; the one in SHELL if not given."`
}

func (*completionCommand) Help() string {
	return "Add one of these lines to the shell's start-up file:\n\n" +
		"\teval \"$(sealpost completion bash)\"\n\teval \"$(sealpost completion zsh)\"\n\tsealpost completion fish | source"
}

func (c *completionCommand) Run() error {
	shell := filepath.Base(cmp.Or(c.Shell, os.Getenv("SHELL")))
	script, err := completionScripts.ReadFile("completions/sealpost." + strings.ToLower(shell))
	if err != nil {
		return usageError("name the shell: bash, zsh or fish")
	}
	_, err = os.Stdout.Write(script)
	return err
}

// offer is a word that can come next.
type offer struct{ word, help string }

// complete returns a line for each way to end the last word: the word, a tab and its help. With no lines,
// the shell offers files.
func complete(root *kong.Node, words []string) string {
	if len(words) == 0 {
		return ""
	}
	before, last := words[:len(words)-1], words[len(words)-1]
	// Bash makes three words of --flag=value.
	if last == "=" {
		last = ""
	} else if len(before) > 0 && before[len(before)-1] == "=" {
		before = before[:len(before)-1]
	}
	var lines strings.Builder
	for _, o := range offers(root, before, last) {
		if strings.HasPrefix(o.word, last) {
			fmt.Fprintln(&lines, strings.TrimSpace(o.word+"\t"+strings.Join(strings.Fields(o.help), " ")))
		}
	}
	return lines.String()
}

func offers(root *kong.Node, before []string, last string) (found []offer) {
	node, rest := commandOf(root, before)
	flags := slices.Concat(node.AllFlags(true)...)
	if name, _, joined := strings.Cut(last, "="); joined {
		return choices(name+"=", flagNamed(flags, name))
	}
	if len(before) > 0 {
		if flag := flagNamed(flags, before[len(before)-1]); flag != nil && !flag.IsBool() {
			return choices("", flag)
		}
	}
	switch {
	case strings.HasPrefix(last, "-") || len(node.Children) == 0 && len(node.Positional) == 0:
		for _, flag := range flags {
			if found = append(found, offer{"--" + flag.Name, flag.Help}); flag.Tag.Negatable != "" {
				found = append(found, offer{word: "--no-" + flag.Name})
			}
		}
	case len(node.Positional) > 0 && len(rest) == 0:
		return choices("", node.Positional[0])
	default:
		for _, child := range node.Children {
			if !child.Hidden {
				found = append(found, offer{child.Name, child.Help})
			}
		}
	}
	return found
}

// commandOf finds the command in words that may have flags before and between its names.
func commandOf(root *kong.Node, words []string) (node *kong.Node, rest []string) {
	words = client.CommandFirst(words)
	if len(words) > 0 && words[0] == "help" {
		words = words[1:]
	}
	node, rest = descend(root, words)
	for len(rest) > 0 && len(node.Children) > 0 {
		if flag := flagNamed(node.Flags, rest[0]); flag != nil && !flag.IsBool() && len(rest) > 1 {
			rest = rest[1:]
		}
		node, rest = descend(node, rest[1:])
	}
	return node, rest
}

// flagNamed returns the flag that a word spells, or nil.
func flagNamed(flags []*kong.Flag, word string) *kong.Value {
	name, long := strings.CutPrefix(word, "--")
	for _, flag := range flags {
		if long && (name == flag.Name || slices.Contains(flag.Aliases, name)) || flag.Short != 0 && word == "-"+string(flag.Short) {
			return flag.Value
		}
	}
	return nil
}

var listedChoices = regexp.MustCompile(`^[a-z][a-z0-9_-]*(\|[a-z][a-z0-9_-]*)+$`)

// choices returns the values that the parser allows, or that the placeholder lists where the server judges them.
func choices(prefix string, value *kong.Value) (found []offer) {
	var words []string
	switch {
	case value == nil:
	case value.Enum != "":
		words = value.EnumSlice()
	case listedChoices.MatchString(value.Tag.PlaceHolder):
		words = strings.Split(value.Tag.PlaceHolder, "|")
	}
	for _, word := range words {
		if word != "" {
			found = append(found, offer{word: prefix + word})
		}
	}
	return found
}
