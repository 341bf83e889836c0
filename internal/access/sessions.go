package access

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// A request that changes something with the session cookie carries [Caller.CSRFToken] in this
// header or, for the console's forms, in this field.
const (
	CSRFHeader = "X-Csrf-Token"
	CSRFField  = "csrf"
)

// SessionCookie is the cookie's name over plain HTTP. Over HTTPS it gains the prefix "__Host-",
// which keeps a neighbouring subdomain from setting it.
const SessionCookie = "sealpost_session"

const (
	sessionLife = 12 * time.Hour
	// returnLife is how long after its end a session still leads to its return URL.
	returnLife = 7 * 24 * time.Hour
)

var (
	errCrossSite = fault.New(fault.InsufficientScope, "this request came from another site")
	errCSRF      = fault.New(fault.InsufficientScope,
		"the CSRF token is missing, or is from before you signed in or switched tenant; reload the page")
)

// AdmitSession returns the caller behind r's session cookie. Unless the method is GET or HEAD it
// also checks r's origin and CSRF token and charges the rate limits; it parses the form for
// that, so limit the body first. No session, or one that ended, is UNAUTHORIZED or TOKEN_EXPIRED.
// Each page still needs [Caller.Space] or [Caller.Require].
func (s *Service) AdmitSession(r *http.Request) (*Caller, error) {
	c, err := s.sessionOf(r)
	if err != nil {
		return nil, err
	}
	if err := s.place(r.Context(), c); err != nil {
		return nil, err
	}
	if !safeMethod(r) {
		if _, err := s.charge(r.Context(), c, true); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (s *Service) sessionOf(r *http.Request) (*Caller, error) {
	token := s.sessionToken(r)
	if token == "" {
		return nil, errNoSession
	}
	c, err := s.identify(r.Context(), Credentials{session: token, frame: FrameOf(r), Address: s.ClientAddress(r)})
	if err != nil {
		return nil, err
	}
	proof := r.Header.Get(CSRFHeader)
	if proof == "" && !safeMethod(r) {
		proof = r.PostFormValue(CSRFField)
	}
	if err := s.checkForgery(r, c, proof); err != nil {
		return nil, err
	}
	s.activity.used(c.key.id, s.now())
	return c, nil
}

// CSRFToken returns the token for the session's forms, or "" for a key. It changes when the
// session switches, so that a form left open in another tab cannot act on the wrong tenant.
func (c *Caller) CSRFToken() string {
	if c.session == nil {
		return ""
	}
	mac := hmac.New(sha256.New, []byte(c.presented.session))
	mac.Write([]byte("csrf " + strconv.FormatInt(c.session.spaceID, 10)))
	return hex.EncodeToString(mac.Sum(nil))
}

func (s *Service) checkForgery(r *http.Request, c *Caller, proof string) error {
	switch {
	case c.session == nil || safeMethod(r):
		return nil
	case s.origins.Check(r) != nil:
		return errCrossSite
	case !hmac.Equal([]byte(proof), []byte(c.CSRFToken())):
		return errCSRF
	}
	return nil
}

func safeMethod(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}

func (s *Service) checkSignIn(r *http.Request) error {
	if r.Method != http.MethodPost || s.origins.Check(r) != nil {
		return errCrossSite
	}
	return nil
}

// SignInWithKey sets the cookie of a new session with the rights of a pasted key. r must be a
// POST from the console's own page. An operator's session starts in no tenant.
func (s *Service) SignInWithKey(w http.ResponseWriter, r *http.Request, key string) error {
	if err := s.checkSignIn(r); err != nil {
		return err
	}
	creds := Credentials{Key: strings.TrimSpace(key), Address: s.ClientAddress(r)}
	if creds.Key == "" {
		return fault.New(fault.Unauthorized, "paste an API key")
	}
	if strings.HasPrefix(creds.Key, testPrefix) {
		creds.Environment = tenancy.Test // the console shows the environment, which is what the header is for
	}
	c, err := s.Authenticate(r.Context(), creds)
	if err != nil {
		return err
	}
	if _, err := s.charge(r.Context(), c, true); err != nil {
		return err
	}
	return s.startSession(w, InFrame(r, ""), newSession{prefix: sessionPrefix, life: sessionLife, gone: errUnknownKey}, `
		INSERT INTO sealpost.sessions (hash, expires_at, key_id, space_id) VALUES ($1, $2, $3, $4)`,
		c.key.id, orNull(c.space.ID))
}

// newSession describes a session that is about to start.
type newSession struct {
	prefix string
	// The cookie stays for linger after the session's life.
	life, linger time.Duration
	// gone is the error if what the session would rest on is no longer there.
	gone error
}

// startSession runs insert with the session's hash and end before args.
func (s *Service) startSession(w http.ResponseWriter, r *http.Request, session newSession, insert string, args ...any) error {
	ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
	defer cancel()
	token, hash := newToken(session.prefix)
	tag, err := s.db.Exec(ctx, insert, append([]any{hash[:], s.now().Add(session.life)}, args...)...)
	switch {
	case db.State(err) == db.ForeignKeyViolation, err == nil && tag.RowsAffected() == 0:
		return session.gone
	case err != nil:
		return err
	}
	s.SetCookie(w, r, s.cookie(r, token, int((session.life+session.linger).Seconds())))
	return nil
}

// SignOut ends r's session on every node and clears its cookie. r must be a POST with the CSRF
// token. It works for a suspended tenant too, and a session that has ended is no error.
func (s *Service) SignOut(w http.ResponseWriter, r *http.Request) error {
	if err := s.checkSignIn(r); err != nil {
		return err
	}
	c, err := s.sessionOf(r)
	if err == nil {
		err = s.changeSession(r.Context(), c, `DELETE FROM sealpost.sessions WHERE hash = $1`)
	}
	if err != nil && !fault.Is(err, fault.Unauthorized) && !fault.Is(err, fault.TokenExpired) {
		return err
	}
	s.ClearCookie(w, r)
	return nil
}

// ClearCookie makes the browser forget r's session.
func (s *Service) ClearCookie(w http.ResponseWriter, r *http.Request) {
	s.SetCookie(w, r, s.cookie(r, "", -1))
}

// LastTerms returns the terms of r's session even if that has ended, so that its visitor can be shown
// the way back. They are zero if the session is not known.
func (s *Service) LastTerms(r *http.Request) Terms {
	who, err := s.lookUp(r.Context(), Credentials{session: s.sessionToken(r), frame: FrameOf(r), Address: s.ClientAddress(r)})
	if err != nil {
		return Terms{}
	}
	return who.session.terms
}

// Switch moves an operator's session to a tenant and environment, or to none if tenant is empty.
// The session gets a new cookie, so that its next request finds it moved on whichever node.
func (s *Service) Switch(w http.ResponseWriter, r *http.Request, c *Caller, tenant, environment string) error {
	if c.session == nil || !c.Operator() {
		return fault.New(fault.InsufficientScope, "only an operator's session can switch tenant or environment")
	}
	environment, err := parseEnvironment("environment", environment)
	if err != nil {
		return err
	}
	var spaceID *int64
	if tenant = strings.TrimSpace(tenant); tenant != "" {
		target, err := s.cachedTenant(r.Context(), tenant)
		if target == nil {
			return cmp.Or[error](err, fault.Missing("tenant"))
		}
		spaceID = new(target.spaceID(environment))
	}
	token, hash := newToken(sessionPrefix)
	err = s.changeSession(r.Context(), c,
		`UPDATE sealpost.sessions SET hash = $2, space_id = $3 WHERE hash = $1`, hash[:], spaceID)
	if db.State(err) == db.ForeignKeyViolation {
		return fault.Missing("tenant")
	} else if err != nil {
		return err
	}
	s.SetCookie(w, r, s.cookie(r, token, int(c.session.expiresAt.Sub(s.now()).Seconds())+1))
	return nil
}

// changeSession runs statement with the session's hash before args.
func (s *Service) changeSession(ctx context.Context, c *Caller, statement string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	owner := c.key.tenantID
	if c.FromLink() {
		owner = c.home.id // spares the operator's keys a reload
	}
	return s.cache.change(ctx, owner, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, statement, append([]any{c.session.hash[:]}, args...)...)
		if err == nil && tag.RowsAffected() == 0 {
			return errSessionEnded
		}
		return err
	})
}

func (s *Service) cookie(r *http.Request, token string, maxAge int) http.Cookie {
	cookie := http.Cookie{Name: SessionCookie, Value: token, Path: "/", MaxAge: maxAge, SameSite: http.SameSiteLaxMode}
	if frame := FrameOf(r); frame != "" {
		// It needs no "__Host-": a cookie that a neighbour sets cannot hold a session of this frame.
		cookie.Name, cookie.Path = frameCookie, s.PathPrefix()+FramesPath+frame
	} else if s.secure(r) {
		cookie.Name = "__Host-" + SessionCookie
	}
	return cookie
}

// secure reports whether the browser made r over HTTPS.
func (s *Service) secure(r *http.Request) bool {
	return s.overHTTPS(r) || s.public.Scheme == "https" && strings.EqualFold(r.Host, s.public.Host)
}

func (s *Service) sessionToken(r *http.Request) string {
	cookie, err := r.Cookie(s.cookie(r, "", 0).Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}
