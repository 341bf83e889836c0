package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/server"
)

// secretFlags are the settings that can be read from a file, as Docker and Kubernetes provide secrets.
var secretFlags = []string{"database-url", "master-key", "outbound-proxy", "api-key", "operator-key", "secret", "svix-token"}

// readSecretFile is a kong resolver. It gives a secret setting the contents of the file that its
// variable with "_FILE" names, or its flag with "-file" where it has one. Kong does not call it for
// a flag that is on the command line.
func readSecretFile(ctx *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	if !slices.Contains(secretFlags, flag.Name) || len(flag.Envs) == 0 {
		return nil, nil
	}
	variable := flag.Envs[0] + "_FILE"
	path := os.Getenv(variable)
	if path != "" && os.Getenv(flag.Envs[0]) != "" {
		return nil, fmt.Errorf("%s and %s are both set; keep one", flag.Envs[0], variable)
	}
	for _, sibling := range ctx.Flags() {
		if sibling.Name == flag.Name+"-file" {
			path, _ = ctx.FlagValue(sibling).(string)
		}
	}
	if path == "" {
		return nil, nil
	}
	text, err := server.ReadText(path)
	if failed, ok := errors.AsType[*os.PathError](err); ok {
		err = failed.Err // the "path" may be the secret itself, put in the wrong setting
	}
	if err != nil {
		return nil, fmt.Errorf("%s: the file that it names cannot be read: %w", variable, err)
	}
	value := strings.TrimSpace(string(text))
	switch {
	case value == "":
		return nil, fmt.Errorf("%s: %s is empty", variable, path)
	case flag.Name == "master-key": // one key to a line is as good as commas
		value = strings.Join(strings.Fields(strings.ReplaceAll(value, ",", " ")), ",")
	}
	return value, nil
}
