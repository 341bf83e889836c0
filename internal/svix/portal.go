package svix

import (
	"cmp"
	"encoding/json"
	"path"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
)

type portalIn struct {
	ReadOnly     bool            `json:"readOnly"`
	Capabilities []string        `json:"capabilities"`
	Expiry       *int            `json:"expiry"`
	SessionID    *string         `json:"sessionId"`
	Application  json.RawMessage `json:"application"`
}

type portalOut struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

// scopes returns those that grant the capabilities and nothing more. Secrets are shown only where they are asked for.
func (in portalIn) scopes() ([]string, error) {
	write, secrets, partOfWrite := in.Capabilities == nil, false, ""
	for _, capability := range in.Capabilities {
		switch capability {
		case "ViewBase":
		case "ViewEndpointSecret":
			secrets = true
		case "ManageEndpoint":
			write, secrets = true, true
		case "ManageEndpointSecret", "ManageTransformations", "CreateAttempts":
			partOfWrite = capability
		default:
			return nil, fault.Invalid("capabilities", "%.50q is not a capability", capability)
		}
	}
	if partOfWrite != "" && !write && !in.ReadOnly {
		return nil, fault.Invalid("capabilities", "Sealpost grants %s only together with ManageEndpoint", partOfWrite)
	}
	scopes := []string{string(access.WebhooksRead)}
	if write && !in.ReadOnly {
		scopes = []string{string(access.WebhooksWrite)}
	}
	if secrets {
		scopes = append(scopes, string(access.WebhookSecretsRead))
	}
	return scopes, nil
}

const (
	// defaultExpiry is Svix's, and the longest that a link can last.
	defaultExpiry                   = 7 * 24 * time.Hour
	shortestSession, longestSession = 60, 12 * 60 * 60
)

// openPortal makes a link for a frame wherever the operator allows frames, because the request cannot say where
// the link will be opened. Such a link works in a tab too.
func openPortal(c *call) (any, error) {
	var in portalIn
	if err := c.read(&in); err != nil {
		return nil, err
	}
	scopes, err := in.scopes()
	if err := cmp.Or(err, c.checkInPassing(in.Application)); err != nil {
		return nil, err
	}
	link := access.LinkInput{Scopes: scopes, User: in.SessionID, Embed: c.Access.Embeds(), ExpiresInSeconds: in.Expiry}
	if in.Expiry != nil {
		link.SessionSeconds = new(min(max(*in.Expiry, shortestSession), longestSession))
	} else if end := c.Caller().Profile().ExpiresAt; end == nil || end.Sub(clock.Now()) > defaultExpiry+time.Minute {
		link.ExpiresInSeconds = new(int(defaultExpiry.Seconds()))
	}
	made, err := c.Access.CreateLink(c.Context, c.Caller(), link)
	return portalOut{URL: made.URL, Token: path.Base(made.URL)}, err
}

// logOut takes a portal's token where the other routes take a key.
func logOut(c *call) (any, error) {
	_, token, _ := strings.Cut(c.Request.Header.Get("Authorization"), " ")
	return nil, c.Access.EndLink(c.Request, strings.TrimSpace(token))
}
