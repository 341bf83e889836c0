package client

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/sdk"
)

func owns(node *kong.Node) bool {
	for node != nil && node.Parent != nil && node.Parent.Parent != nil {
		node = node.Parent
	}
	return node != nil && node.Group != nil && (node.Group.Key == "Develop" || node.Group.Key == "Manage")
}

// Variables puts the command's name in the variable of each flag that has none of its own, so
// that SEALPOST_DELIVERIES_LIST_STATUS cannot pause a subscription. It goes before kong.DefaultEnvars.
func Variables(prefix string) kong.Option {
	return kong.PostBuild(func(k *kong.Kong) error {
		return kong.Visit(k.Model, func(visited kong.Visitable, next kong.Next) error {
			if node, ok := visited.(*kong.Node); ok && owns(node) {
				for _, flag := range node.Flags {
					if len(flag.Envs) == 0 {
						flag.Envs = []string{variable(prefix, node, flag.Name)}
						flag.Tag.Envs = flag.Envs
						flag.OrigHelp += "${env}" // keeps the long name out of the help
					}
				}
			}
			return next(nil)
		})
	})
}

func variable(prefix string, node *kong.Node, name string) string {
	for ; node.Parent != nil; node = node.Parent {
		name = node.Name + "_" + name
	}
	return prefix + "_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// CommandFirst moves connection flags that were typed before the command to just after it.
func CommandFirst(args []string) []string {
	n := 0
	for n < len(args) {
		switch name, _, joined := strings.Cut(args[n], "="); {
		case name == "--json" || name == "--sandbox":
			n++
		case !slices.Contains([]string{"--url", "--api-key", "--operator-key", "--tenant", "--timeout", "--retries"}, name):
			return slices.Concat(args[n:n+1], args[:n], args[n+1:])
		case joined:
			n++
		default:
			n += 2
		}
	}
	return args
}

// words is a list, given with commas or by repeating its flag. It is nil only if the flag is absent.
type words []string

func (w *words) Decode(ctx *kong.DecodeContext) error {
	var text string
	if err := ctx.Scan.PopValueInto("list", &text); err != nil {
		return err
	}
	*w = append(words{}, *w...)
	for _, word := range kong.SplitEscaped(text, ',') {
		if word = strings.TrimSpace(word); word != "" {
			*w = append(*w, word)
		}
	}
	return nil
}

// pairs reads NAME=VALUE, and "Name: value" too if separators has a colon. A value may be a
// secret, so the error does not quote it.
func pairs(flag, separators string, texts []string) (map[string]string, error) {
	if texts == nil {
		return nil, nil
	}
	values := map[string]string{}
	for _, text := range texts {
		at := strings.IndexAny(text, separators)
		if at < 1 {
			return nil, usage("--%s takes NAME=VALUE", flag)
		}
		name := strings.TrimSpace(text[:at])
		if _, twice := values[name]; twice {
			return nil, usage("--%s gives %q twice", flag, name)
		}
		values[name] = strings.TrimSpace(text[at+1:])
	}
	return values, nil
}

// span is a length of time in whole seconds.
type span int

var (
	spanPart  = regexp.MustCompile(`^(\d+(?:\.\d+)?) *(w|d|h|min|m|s|) *`)
	spanUnits = map[string]float64{"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
)

func (s *span) UnmarshalText(text []byte) error {
	const century = 100 * 365 * 86400
	rest, total := strings.ToLower(strings.TrimSpace(string(text))), 0.0
	for first := true; first || rest != ""; first = false {
		part := spanPart.FindStringSubmatch(rest)
		if part == nil || part[2] == "" && (!first || part[0] != rest) {
			return fmt.Errorf("%q is not a length of time such as 90s, 15m, 12h or 7d", text)
		}
		amount, _ := strconv.ParseFloat(part[1], 64) // too many digits give an infinity
		total, rest = total+amount*spanUnits[part[2]], rest[len(part[0]):]
	}
	if total > century {
		return fmt.Errorf("%q is more than a century", text)
	}
	*s = span(math.Ceil(total))
	return nil
}

func (s span) duration() time.Duration { return time.Duration(s) * time.Second }

// moment is a time as the API takes it, or a length of time before now.
type moment time.Time

func (m *moment) UnmarshalText(text []byte) (err error) {
	*(*time.Time)(m), err = readTime(string(text), -1)
	return err
}

// deadline is a time as the API takes it, or a length of time after now.
type deadline time.Time

func (d *deadline) UnmarshalText(text []byte) (err error) {
	*(*time.Time)(d), err = readTime(string(text), +1)
	return err
}

func readTime(text string, direction span) (time.Time, error) {
	at, err := input.Time("", text)
	if err == nil {
		return at, nil
	}
	var length span
	if strings.ContainsAny(strings.ToLower(text), "wdhms") && length.UnmarshalText([]byte(text)) == nil {
		return time.Now().Add((direction * length).duration()), nil
	}
	return at, fmt.Errorf("%q %s; a length of time such as 2h or 7d also works", text, fault.As(err).Message)
}

// Period holds the flags that narrow a list by the time of the event.
type Period struct {
	Since moment `placeholder:"TIME" help:"From this time on: RFC 3339, a date, Unix seconds, or an age such as 2h."`
	Until moment `placeholder:"TIME" help:"Before this time."`
}

// field returns the change that a flag asks for.
func field[T any](value *T) sdk.Field[T] {
	if value == nil {
		return sdk.Field[T]{}
	}
	return sdk.Set(*value)
}

func orZero[T any](value *T) (zero T) {
	if value == nil {
		return zero
	}
	return *value
}

// anyZero finds a 0 that was typed, which package sdk would take for "not given".
func anyZero[T comparable](values ...*T) bool {
	var zero T
	return slices.ContainsFunc(values, func(value *T) bool { return value != nil && *value == zero })
}
