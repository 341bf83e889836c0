package subscriptions

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Route is a subscription with all that sending to it takes. It holds secrets in the clear.
// Its Waiting is always nil.
type Route struct {
	Subscription
	Space tenancy.Space
	// Suspended is true while the tenant is.
	Suspended bool
	// JudgedSince is when the subscription was last enabled or given a URL.
	JudgedSince time.Time
	// Address is the URL with its credentials.
	Address      string
	HeaderValues map[string]string
	// Secrets are the live ones, oldest first.
	Secrets []Secret
	// ClientSecret and TLSKey are what OAuth2 and TLS show as masks.
	ClientSecret, TLSKey string
	// PerSecond is the rate limit, with that of a chat service; 0 for none.
	PerSecond float64
	// Script is the prepared Transform, or nil.
	Script *outgoing.Transform
	// Unknown says that the subscription has a setting of a later version, so that this node must not send
	// to it. The Route then has no secrets.
	Unknown bool
}

// Route returns the subscription with that number, for sending to it, or a NotFound fault if it was deleted.
func (s *Store) Route(ctx context.Context, id int64) (route Route, err error) {
	err = errMissing
	read := s.ReadRoutes([]int64{id}, func(_ int64, r Route, unreadable error) { route, err = r, unreadable })
	if failure := db.RunSteps(ctx, s.cfg.DB, read); failure != nil {
		return Route{}, failure
	}
	if route.Unknown {
		return Route{}, errUnknownSetting
	}
	return route, err
}

var readRoutes = db.IndexQuery{SQL: `
	SELECT ` + columns + `, tenant_id, environment, suspended
	FROM sealpost.subscriptions, LATERAL (
		SELECT tenant_id, environment, (SELECT status = 'suspended' FROM sealpost.tenants WHERE id = tenant_id) AS suspended
		FROM sealpost.spaces WHERE id = space_id OFFSET 0) tenant
	WHERE id = ANY ($1::bigint[]) AND deleted_at IS NULL`}

// ReadRoutes is Route for many subscriptions, as a step that can share a round trip with others. It calls
// each for those that were not deleted, with an error for one whose secrets cannot be read.
func (s *Store) ReadRoutes(ids []int64, each func(id int64, route Route, unreadable error)) db.Step {
	return readRoutes.Step(func(rows pgx.Rows) error {
		var r record
		var route Route
		if err := r.scan(rows, &route.Space.Tenant, &route.Space.Environment, &route.Suspended); err != nil {
			return err
		}
		route.Subscription, route.Space.ID, route.JudgedSince, route.Unknown = r.Subscription, r.spaceID, r.judgedSince, r.unknown
		if !r.unknown {
			if err := s.addSecrets(&route, &r); err != nil {
				each(r.id, Route{}, err)
				return nil
			}
		}
		each(r.id, route, nil)
		return nil
	}, ids)
}

func (s *Store) addSecrets(route *Route, r *record) error {
	if err := s.open(r); err != nil {
		return err
	}
	before, _, after := splitUserinfo(cmp.Or(r.private.URL, r.URL))
	route.Address, route.PerSecond = joinUserinfo(before, r.private.Userinfo, after), r.perSecond()
	route.HeaderValues, route.Secrets = r.private.Headers, r.private.Secrets
	route.ClientSecret, route.TLSKey = r.private.ClientSecret, r.private.TLSKey
	hidden := ""
	if service := chat.Services[r.Format]; service != nil {
		route.Address = service.Address(route.Address)
		to, _ := netguard.ParseDestination(route.Address) // preparing to send reports a fault in it
		hidden = to.RequestURI
	}
	if r.Transform != nil {
		route.Script = s.newTransform(route.Space.Tenant, &r.Subscription, hidden)
	}
	return nil
}

// SetHealth records the subscription's health and reports whether that changed it, which happens
// once per incident however many nodes see it.
func (s *Store) SetHealth(ctx context.Context, tx pgx.Tx, id int64, health string) (changed bool, err error) {
	tag, err := tx.Exec(ctx, `UPDATE sealpost.subscriptions SET health = $2
		WHERE id = $1 AND health <> $2 AND status <> 'disabled' AND deleted_at IS NULL`, id, health)
	return tag.RowsAffected() > 0, err
}

// Disable disables the subscription for what its receiver did, and reports whether that changed
// it. It does nothing if the subscription was enabled anew or given another URL since route was read.
func (s *Store) Disable(ctx context.Context, tx pgx.Tx, route Route, reason string) (changed bool, err error) {
	var r *record
	if err = lockSpace(ctx, tx, route.Space.ID); err == nil {
		r, err = find(ctx, tx, route.Space, route.ID, "FOR NO KEY UPDATE")
	}
	if fault.Is(err, fault.NotFound) {
		return false, nil
	}
	if err != nil || r.Status == Disabled || r.unknown || !r.judgedSince.Equal(route.JudgedSince) {
		return false, err
	}
	if err := s.open(r); err != nil {
		return false, err
	}
	r.disable(reason)
	return true, s.commit(ctx, tx, r)
}
