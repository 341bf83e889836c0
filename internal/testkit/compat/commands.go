package compat

import (
	"slices"
	"strconv"
)

// Command describes a command and those below it. testdata/describe.go writes it as JSON.
type Command struct {
	// Names are its name and then its aliases.
	Names            []string
	Flags, Arguments []Input
	Commands         []Command
}

// Input is a flag or a positional argument.
type Input struct {
	// Names are all the spellings of a flag, with their dashes.
	Names []string
	// Variables are the environment variables that set it.
	Variables []string
	// Choices are the values that it takes; none means any.
	Choices []string
	Default string
	// Switch is true if it takes no value, and Repeats if it takes several.
	Required, Switch, Repeats bool
}

// Commands compares two command lines. Whatever could be typed or set must still mean the same.
func Commands(released, current Command) []string {
	var f findings
	f.command(released.Names[0], released, current)
	return f
}

func (f *findings) command(where string, old, now Command) {
	for _, before := range old.Flags {
		for _, name := range before.Names {
			if after, ok := flagNamed(now.Flags, name); ok {
				f.input(where+" "+before.Names[0], before, after)
			} else {
				f.add(where+" "+name, "the flag is gone")
			}
		}
	}
	for _, after := range now.Flags {
		known := slices.ContainsFunc(after.Names, func(name string) bool {
			_, ok := flagNamed(old.Flags, name)
			return ok
		})
		if after.Required && !known {
			f.add(where+" "+after.Names[0], "is new and required")
		}
	}
	for i := range max(len(old.Arguments), len(now.Arguments)) {
		switch where := where + " argument " + strconv.Itoa(i+1); {
		case i >= len(now.Arguments):
			f.add(where, "is gone")
		case i < len(old.Arguments):
			f.input(where, old.Arguments[i], now.Arguments[i])
		case now.Arguments[i].Required:
			f.add(where, "is new and required")
		}
	}
	for _, before := range old.Commands {
		for _, name := range before.Names {
			if i := slices.IndexFunc(now.Commands, func(c Command) bool { return slices.Contains(c.Names, name) }); i >= 0 {
				f.command(where+" "+before.Names[0], before, now.Commands[i])
			} else {
				f.add(where+" "+name, "the command is gone")
			}
		}
	}
}

func flagNamed(flags []Input, name string) (Input, bool) {
	for _, flag := range flags {
		if slices.Contains(flag.Names, name) {
			return flag, true
		}
	}
	return Input{}, false
}

func (f *findings) input(where string, old, now Input) {
	if old.Default != now.Default {
		f.add(where, "the default was %q and is %q", old.Default, now.Default)
	}
	if now.Required && !old.Required {
		f.add(where, "is now required")
	}
	if old.Switch != now.Switch {
		f.add(where, "changed between a switch and taking a value")
	}
	if old.Repeats && !now.Repeats {
		f.add(where, "no longer takes several values")
	}
	for _, name := range old.Variables {
		if !slices.Contains(now.Variables, name) {
			f.add(where, "the variable %s is gone", name)
		}
	}
	if len(old.Choices) == 0 && len(now.Choices) > 0 {
		f.add(where, "now takes only %q", now.Choices)
	}
	for _, choice := range old.Choices {
		if len(now.Choices) > 0 && !slices.Contains(now.Choices, choice) {
			f.add(where, "the value %q is gone", choice)
		}
	}
}
