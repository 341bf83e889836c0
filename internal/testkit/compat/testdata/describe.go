package cli

// The check lays this file over internal/cli, in a release and in this tree, to print the parser's
// model as a compat.Command. The help leaves out aliases and most environment variables.

import (
	"encoding/json"
	"os"

	"github.com/alecthomas/kong"
)

func init() {
	if err := json.NewEncoder(os.Stdout).Encode(describeCommand(newParser(&commands{}).Model.Node)); err != nil {
		panic(err)
	}
	os.Exit(0)
}

func describeCommand(node *kong.Node) map[string]any {
	var flags, arguments, children []map[string]any
	// A command also takes the flags of those above it, so a flag may move up.
	for owner := node; owner != nil; owner = owner.Parent {
		for _, flag := range owner.Flags {
			flags = append(flags, describeFlag(flag))
		}
	}
	for _, argument := range node.Positional {
		arguments = append(arguments, describeValue(argument))
	}
	for _, child := range node.Children {
		children = append(children, describeCommand(child))
	}
	names := append([]string{node.Name}, node.Aliases...)
	return map[string]any{"Names": names, "Flags": flags, "Arguments": arguments, "Commands": children}
}

func describeFlag(flag *kong.Flag) map[string]any {
	names := []string{"--" + flag.Name}
	for _, alias := range flag.Aliases {
		names = append(names, "--"+alias)
	}
	if flag.Short != 0 {
		names = append(names, "-"+string(flag.Short))
	}
	if flag.Tag.Negatable != "" {
		names = append(names, "--no-"+flag.Name)
	}
	input := describeValue(flag.Value)
	input["Names"], input["Variables"] = names, flag.Envs
	return input
}

func describeValue(value *kong.Value) map[string]any {
	input := map[string]any{
		"Variables": value.Tag.Envs, "Default": value.Default,
		"Required": value.Required, "Switch": value.IsBool(), "Repeats": value.IsCumulative(),
	}
	if value.Enum != "" {
		input["Choices"] = value.EnumSlice()
	}
	return input
}
