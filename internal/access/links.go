package access

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
)

const (
	defaultLinkLife = 15 * time.Minute
	maxLinkLife     = 7 * 24 * time.Hour
)

// LinkInput asks for a portal link.
type LinkInput struct {
	Scopes           []string `json:"scopes" doc:"webhooks:write by default."`
	ExpiresInSeconds *int     `json:"expires_in_seconds" minimum:"1" maximum:"604800" doc:"900 by default."`
}

// Link opens the console once, for one tenant and environment.
type Link struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

// LinkTarget says where a link leads.
type LinkTarget struct {
	Tenant, TenantName, Environment string
}

var errDeadLink = fault.New(fault.TokenExpired, "this link has been used or has expired; ask for a new one")

// CreateLink makes a link whose session has at most the caller's rights and ends with its key.
func (s *Service) CreateLink(ctx context.Context, c *Caller, in LinkInput) (Link, error) {
	space, err := c.Space(WebhooksWrite)
	if err != nil {
		return Link{}, err
	}
	if c.FromLink() {
		return Link{}, fault.New(fault.InsufficientScope, "a session that a link opened cannot make links")
	}
	scopes, err := s.grantable(c, in.Scopes, WebhooksWrite)
	if err != nil {
		return Link{}, err
	}
	seconds, err := bounded("expires_in_seconds", in.ExpiresInSeconds,
		int(defaultLinkLife.Seconds()), 1, int(maxLinkLife.Seconds()))
	if err != nil {
		return Link{}, err
	}
	if err := s.checkScopesWithin(c, scopes); err != nil {
		return Link{}, err
	}
	end := s.now().Add(time.Duration(seconds) * time.Second).UTC().Truncate(time.Millisecond)
	if c.outlivedBy(&end) {
		if in.ExpiresInSeconds != nil {
			return Link{}, beyond("expires_in_seconds", "the link would outlast your key, which expires at %s",
				c.key.expiresAt.Format(time.RFC3339))
		}
		end = *c.key.expiresAt
	}
	token, hash := newToken(linkPrefix)
	_, err = s.db.Exec(ctx, `
		INSERT INTO sealpost.portal_links (hash, key_id, space_id, scopes, expires_at) VALUES ($1, $2, $3, $4, $5)`,
		hash[:], c.key.id, space.ID, scopes, end)
	if db.State(err) == db.ForeignKeyViolation {
		return Link{}, fault.Missing("tenant")
	} else if err != nil {
		return Link{}, err
	}
	return Link{URL: s.cfg.PublicURL + "/console/enter/" + token, ExpiresAt: end}, nil
}

// PeekLink says where the link with this token leads, without using it up. A link that is used,
// expired or unknown is TOKEN_EXPIRED.
func (s *Service) PeekLink(r *http.Request, token string) (LinkTarget, error) {
	target, _, err := s.findLink(r, token)
	return target, err
}

func (s *Service) findLink(r *http.Request, token string) (target LinkTarget, hash digest, err error) {
	hash, ok := hashToken(token, linkPrefix)
	if !ok {
		return target, hash, errDeadLink
	}
	address := s.ClientAddress(r)
	if err := s.throttle.allowLookUp(address, hash, errDeadLink, s.now()); err != nil {
		return target, hash, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
	defer cancel()
	var status string
	err = s.db.QueryRow(ctx, `
		SELECT t.id, t.name, p.environment, t.status
		FROM sealpost.portal_links l
		JOIN sealpost.api_keys k ON k.id = l.key_id
		JOIN sealpost.spaces p ON p.id = l.space_id
		JOIN sealpost.tenants t ON t.id = p.tenant_id
		WHERE l.hash = $1 AND least(l.expires_at, k.expires_at) > $2 AND k.revoked_at IS NULL`, hash[:], s.now()).
		Scan(&target.Tenant, &target.TenantName, &target.Environment, &status)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		err = s.failedToken(address, hash, errDeadLink)
	case status == TenantSuspended:
		err = errSuspended
	}
	return target, hash, err
}

// SignInWithLink uses up the link and sets the cookie of a new session. r must be a POST from the
// console's own page, so that neither a chat preview nor another site can do it.
func (s *Service) SignInWithLink(w http.ResponseWriter, r *http.Request, token string) error {
	if err := s.checkSignIn(r); err != nil {
		return err
	}
	_, link, err := s.findLink(r, token)
	if err != nil {
		return err
	}
	return s.startSession(w, r, errDeadLink, `
		WITH link AS (DELETE FROM sealpost.portal_links WHERE hash = $3 RETURNING *)
		INSERT INTO sealpost.sessions (hash, expires_at, key_id, space_id, link_scopes)
		SELECT $1, $2, key_id, space_id, scopes FROM link`, link[:])
}
