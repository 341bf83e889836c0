package cli

import (
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/spelling"
)

// Kubernetes sets these in every pod, for each service whose name starts with "sealpost".
var serviceVariable = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_.+)?|PORT(_\d+_(TCP|UDP).*)?)$`)

// unknownSetting is a variable that has our prefix and that no command reads.
type unknownSetting struct {
	name string
	// meant is the setting with nearly that name, or "".
	meant string
}

func unknownSettings() (unknown []unknownSetting) {
	var known []string
	_ = kong.Visit(newParser(&commands{}).Model, func(visited kong.Visitable, next kong.Next) error { // fails only if this does
		if flag, ok := visited.(*kong.Flag); ok {
			known = append(known, flag.Envs...)
			if slices.Contains(secretFlags, flag.Name) {
				known = append(known, flag.Envs[0]+"_FILE")
			}
		}
		return next(nil)
	})
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		upper := strings.ToUpper(name)
		if !strings.HasPrefix(upper, envPrefix+"_") || slices.Contains(known, name) || serviceVariable.MatchString(name) {
			continue
		}
		const mostSlips = 3
		unknown = append(unknown, unknownSetting{name, spelling.Nearest(name, known, mostSlips)})
	}
	return unknown
}

// warnOfEnvironment tells of variables that do not do what whoever set them expects. It logs names
// only, as a value may be a secret.
func warnOfEnvironment(log *slog.Logger, cfg server.Config) {
	usual := []string{"HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"}
	if i := slices.IndexFunc(usual, func(name string) bool { return os.Getenv(name) != "" }); i >= 0 && cfg.Delivery.Proxy == nil {
		log.Warn("deliveries go directly to receivers; to send them through a proxy, set SEALPOST_OUTBOUND_PROXY", "ignored", usual[i])
	}
	for _, setting := range unknownSettings() {
		attrs := []any{"variable", setting.name}
		if setting.meant != "" {
			attrs = append(attrs, "did_you_mean", setting.meant)
		}
		log.Warn("ignoring a variable that is not one of Sealpost's settings", attrs...)
	}
}
