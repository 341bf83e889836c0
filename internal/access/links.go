package access

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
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
	Scopes           []string `json:"scopes" enumName:"Scope" doc:"webhooks:write by default."`
	ExpiresInSeconds *int     `json:"expires_in_seconds" minimum:"1" maximum:"604800" doc:"900 by default."`
	Embed            bool     `json:"embed" doc:"The session is for a frame on a site in SEALPOST_FRAME_ANCESTORS, where the link opens without a click."`
	User             *string  `json:"user" minLength:"1" maxLength:"200" doc:"Your id for the person. It appears in the request history, and their sessions can be ended by it."`
	Accounts         []string `json:"accounts" minItems:"1" doc:"Limits the session as it would a key. The caller's own by default."`
	SessionSeconds   *int     `json:"session_seconds" minimum:"60" maximum:"43200" doc:"How long the session lasts; 43200 by default."`
	ReturnURL        string   `json:"return_url" maxLength:"2000" doc:"An http or https URL: the way back, and where an expired session goes."`
	Theme            string   `json:"theme" enum:"light,dark,system" doc:"system by default."`
}

// Link opens the console once, for one tenant and environment.
type Link struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

// LinkTarget says where a link leads.
type LinkTarget struct {
	Tenant, TenantName, Environment string
	Terms
	// Life is how long its session would last.
	Life time.Duration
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
	terms, err := s.draftTerms(c, in)
	if err != nil {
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
	prefix := linkPrefix
	if in.Embed {
		prefix = embedLinkPrefix
	} else if terms != (Terms{}) || in.Accounts != nil || in.SessionSeconds != nil {
		prefix = termsLinkPrefix
	}
	token, hash := newToken(prefix)
	_, err = s.db.Exec(ctx, `
		INSERT INTO sealpost.portal_links (hash, key_id, space_id, scopes, expires_at,
			accounts, session_seconds, frame, user_id, return_url, theme)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
		hash[:], c.key.id, space.ID, scopes, end,
		in.Accounts, in.SessionSeconds, orNull(LinkFrame(token)), orNull(terms.User), orNull(terms.ReturnURL), orNull(terms.Theme))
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
	hash, ok := hashToken(token, linkPrefix, termsLinkPrefix, embedLinkPrefix)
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
	var seconds int
	err = s.db.QueryRow(ctx, `
		SELECT t.id, t.name, p.environment, t.status, coalesce(l.session_seconds, 0), `+termColumns+`
		FROM sealpost.portal_links l
		JOIN sealpost.api_keys k ON k.id = l.key_id
		JOIN sealpost.spaces p ON p.id = l.space_id
		JOIN sealpost.tenants t ON t.id = p.tenant_id
		WHERE l.hash = $1 AND least(l.expires_at, k.expires_at) > $2 AND k.revoked_at IS NULL`, hash[:], s.now()).
		Scan(append([]any{&target.Tenant, &target.TenantName, &target.Environment, &status, &seconds}, target.targets()...)...)
	target.Life = cmp.Or(time.Duration(seconds)*time.Second, sessionLife)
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
	target, link, err := s.findLink(r, token)
	if err != nil {
		return err
	}
	session := newSession{prefix: termsSessionPrefix, life: target.Life, gone: errDeadLink}
	if strings.HasPrefix(token, linkPrefix) {
		session.prefix = sessionPrefix
	}
	if target.ReturnURL != "" {
		session.linger = returnLife
	}
	return s.startSession(w, InFrame(r, target.Frame), session, `
		WITH link AS (DELETE FROM sealpost.portal_links WHERE hash = $3 RETURNING *)
		INSERT INTO sealpost.sessions (hash, expires_at, key_id, space_id, link_scopes, accounts, frame, user_id, return_url, theme, link_hash)
		SELECT $1, $2, key_id, space_id, scopes, accounts, frame, user_id, return_url, theme, hash FROM link`, link[:])
}

// EndLink ends the link with this token, or else the session that it opened, on every node within a
// second. Holding the token is all the right that it takes. One that leads to neither is TOKEN_EXPIRED.
func (s *Service) EndLink(r *http.Request, token string) error {
	hash, ok := hashToken(token, linkPrefix, termsLinkPrefix, embedLinkPrefix)
	if !ok {
		return fault.New(fault.Unauthorized, "this takes the token of a portal link")
	}
	address := s.ClientAddress(r)
	if err := s.throttle.allowLookUp(address, hash, errDeadLink, s.now()); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
	defer cancel()
	// The link goes first. That waits if it is being opened, and the next statement then sees its session.
	link, err := s.db.Exec(ctx, `DELETE FROM sealpost.portal_links WHERE hash = $1`, hash[:])
	if err != nil || link.RowsAffected() > 0 {
		return err
	}
	var tenant string
	err = s.db.QueryRow(ctx, `
		SELECT p.tenant_id FROM sealpost.sessions x JOIN sealpost.spaces p ON p.id = x.space_id WHERE x.link_hash = $1`, hash[:]).Scan(&tenant)
	if errors.Is(err, pgx.ErrNoRows) {
		return s.failedToken(address, hash, errDeadLink)
	} else if err != nil {
		return err
	}
	return s.cache.change(ctx, tenant, func(tx pgx.Tx) error {
		// As in EndSessions, the row stays, with an end that has passed for every node.
		_, err := tx.Exec(ctx, `UPDATE sealpost.sessions SET expires_at = least(expires_at, $2) WHERE link_hash = $1`,
			hash[:], s.now().Add(-time.Minute))
		return err
	})
}

// Embeds reports whether any site may show the console in a frame.
func (s *Service) Embeds() bool { return len(s.cfg.FrameAncestors) > 0 }
