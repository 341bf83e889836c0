package subscriptions

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/fault"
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
}

// Route returns the subscription with that number, for the lane that serves it, or a NotFound
// fault if it was deleted.
func (s *Store) Route(ctx context.Context, id int64) (Route, error) {
	var r record
	var route Route
	err := r.scan(s.cfg.DB.QueryRow(ctx, `
		SELECT `+columns+`, tenant_id, environment, suspended
		FROM sealpost.subscriptions, LATERAL (
			SELECT p.tenant_id, p.environment, t.status = 'suspended' AS suspended
			FROM sealpost.spaces p JOIN sealpost.tenants t ON t.id = p.tenant_id WHERE p.id = space_id) tenant
		WHERE id = $1 AND deleted_at IS NULL`, id), &route.Space.Tenant, &route.Space.Environment, &route.Suspended)
	if errors.Is(err, pgx.ErrNoRows) {
		return Route{}, errMissing
	}
	if err != nil {
		return Route{}, err
	}
	if err := s.open(&r); err != nil {
		return Route{}, err
	}
	before, _, after := splitUserinfo(r.URL)
	route.Subscription, route.Space.ID, route.JudgedSince = r.Subscription, r.spaceID, r.judgedSince
	route.Address = joinUserinfo(before, r.private.Userinfo, after)
	route.HeaderValues, route.Secrets = r.private.Headers, r.private.Secrets
	return route, nil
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
	if err != nil || r.Status == Disabled || !r.judgedSince.Equal(route.JudgedSince) {
		return false, err
	}
	if err := s.open(r); err != nil {
		return false, err
	}
	r.disable(reason)
	return true, s.commit(ctx, tx, r)
}
