package cli

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/console"
	"github.com/sealpost/sealpost/internal/server"
)

type portalSettings struct {
	FrameAncestors []string `placeholder:"ORIGIN" help:"Origins whose pages may show an embedded session in a frame."`
	ProductName    string   `placeholder:"NAME" help:"Replaces Sealpost in the console and in the User-Agent that receivers get."`
	Logo           string   `placeholder:"FILE" help:"An SVG, PNG, JPEG, GIF or WebP image for the console."`
	Accent         string   `placeholder:"#RRGGBB" help:"The colour of the console's buttons and links."`
}

func (s portalSettings) apply(cfg *server.Config) error {
	return errors.Join(s.applyAncestors(cfg), s.applyName(cfg), s.applyLook(cfg))
}

// policyHost is what a content security policy can name. It has no form for an IPv6 address.
var policyHost = regexp.MustCompile(`^[a-z0-9-]+(\.[a-z0-9-]+)*(:[1-9][0-9]{0,4})?$`)

// applyAncestors writes each origin as browsers do, because the console's script compares them as text.
func (s portalSettings) applyAncestors(cfg *server.Config) error {
	for _, entry := range strings.Fields(strings.Join(s.FrameAncestors, " ")) {
		u, err := url.Parse(strings.ToLower(entry))
		if err != nil || !isOrigin(entry) || !policyHost.MatchString(u.Host) {
			return badSetting("frame-ancestors", "%q is not an origin such as https://app.example.com; "+
				"list each one, in ASCII, with no wildcard, path or IPv6 address", entry)
		}
		usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
		cfg.Access.FrameAncestors = append(cfg.Access.FrameAncestors, u.Scheme+"://"+strings.TrimSuffix(u.Host, usualPort))
	}
	return nil
}

func (s portalSettings) applyName(cfg *server.Config) error {
	const longest = 60
	name := strings.TrimSpace(s.ProductName)
	if !utf8.ValidString(name) || utf8.RuneCountInString(name) > longest || strings.ContainsFunc(name, unicode.IsControl) {
		return badSetting("product-name", "must be one line of up to %d characters", longest)
	}
	cfg.Delivery.Product = name
	return nil
}

func (s portalSettings) applyLook(cfg *server.Config) (err error) {
	if s.Accent != "" {
		if cfg.Look.Accent, err = console.ParseColour(s.Accent); err != nil {
			return badSetting("accent", "%w", err)
		}
	}
	if s.Logo != "" {
		if cfg.Look.Logo, err = console.LoadLogo(s.Logo); err != nil {
			return badSetting("logo", "%w", err)
		}
	}
	return nil
}
