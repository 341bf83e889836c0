package client

import (
	"time"

	"github.com/sealpost/sealpost/sdk"
)

type keysCommand struct {
	Connection
	List   listKeys  `cmd:"" aliases:"ls" help:"List keys."`
	Show   showKey   `cmd:"" aliases:"get" help:"Show a key's rights and use."`
	Create createKey `cmd:"" help:"Create a key. An operator key without --tenant creates an operator key."`
	Rotate rotateKey `cmd:"" help:"Replace a key with one that has the same rights."`
	Revoke revokeKey `cmd:"" aliases:"delete" help:"End a key for good."`
}

// KeyID holds the argument that names a key.
type KeyID struct {
	ID string `arg:"" help:"The key's id, key_…"`
}

type listKeys struct{ Paging }

func (c *listKeys) Run(s *session) error {
	return list(s, c.Paging, view[sdk.Key]{
		"keys", []string{"ID", "PREFIX", "STATUS", "LAST USED", "NAME", "SCOPES"},
		func(k sdk.Key) []string { return row(k.ID, k.Prefix, k.Status, k.LastUsedAt, short(k.Name), k.Scopes) },
	}, s.api.Keys())
}

func (p printer) apiKey(k sdk.Key, err error) error {
	if err != nil {
		return err
	}
	rows := [][]string{
		row("ID", k.ID), row("Name", k.Name), row("Prefix", k.Prefix), row("Status", k.Status),
		row("Tenant", k.Tenant), row("Environment", k.Environment), row("Scopes", k.Scopes),
		row("Accounts", accounts(k.Accounts)), row("Needs --sandbox", k.RequireSandboxHeader),
		row("Requests a minute", k.RateLimitPerMinute), row("Changes a minute", k.MutationLimitPerMinute),
		row("Created", k.CreatedAt), row("Last used", k.LastUsedAt), row("Expires", k.ExpiresAt),
		row("Rotated", k.RotatedAt), row("Revoked", k.RevokedAt),
	}
	if k.Secret != "" {
		rows = append(rows, row("Key (shown once)", k.Secret))
	}
	return p.show(k, rows...)
}

type showKey struct{ KeyID }

func (c *showKey) Run(s *session) error { return s.apiKey(s.api.Key(s.ctx, c.ID)) }

type createKey struct {
	Name                   string   `required:"" help:"What the key is for."`
	Scopes                 words    `aliases:"scope" placeholder:"SCOPE,..." help:"Its rights; webhooks:read and events:read if not given."`
	Environment            string   `placeholder:"live|test" help:"That of the caller if not given."`
	Expires                deadline `aliases:"expires-at,expires-in" placeholder:"TIME" help:"A time, or a lifetime such as 90d."`
	Accounts               words    `aliases:"account" placeholder:"ACCOUNT,..." help:"Limit it to these accounts."`
	RequireSandboxHeader   bool     `help:"Make a test key work only with X-Env: sandbox."`
	RateLimitPerMinute     *int     `placeholder:"N" help:"Requests a minute; the plan's if not given."`
	MutationLimitPerMinute *int     `placeholder:"N" help:"Changes a minute, publishing apart."`
}

func (c *createKey) Run(s *session) error {
	if anyZero(c.RateLimitPerMinute, c.MutationLimitPerMinute) {
		return usage("a limit is at least 1")
	}
	return s.apiKey(s.api.CreateKey(s.ctx, sdk.NewKey{
		Name: c.Name, Scopes: c.Scopes, Environment: c.Environment, ExpiresAt: time.Time(c.Expires), Accounts: c.Accounts,
		RequireSandboxHeader: c.RequireSandboxHeader,
		RateLimitPerMinute:   orZero(c.RateLimitPerMinute), MutationLimitPerMinute: orZero(c.MutationLimitPerMinute),
	}))
}

type rotateKey struct {
	KeyID
	Grace span `default:"24h" help:"How long the old key goes on working, up to 7d; 0 ends it now."`
}

func (c *rotateKey) Run(s *session) error {
	return s.apiKey(s.api.RotateKey(s.ctx, c.ID, sdk.KeyRotation{GraceSeconds: new(int(c.Grace))}))
}

type revokeKey struct {
	KeyID
	Consent
}

func (c *revokeKey) Run(s *session) error {
	return c.remove(s, c.ID, "Revoke %s for good?", "revoked", s.api.RevokeKey)
}

type meCommand struct {
	Connection
	Require words `placeholder:"SCOPE,..." help:"Exit with 3 unless the key holds these scopes. A test key needs --sandbox to pass."`
}

func (c *meCommand) Run(s *session) error {
	if c.Require != nil && len(c.Require) == 0 {
		return usage("--require names no scope")
	}
	me, err := s.api.Me(s.ctx, c.Require...)
	if err != nil {
		return err
	}
	return s.show(me, row("Key", me.KeyID), row("Prefix", me.KeyPrefix), row("Operator", me.Operator),
		row("Tenant", me.Tenant), row("Environment", me.Environment), row("Plan", me.Plan), row("Scopes", me.Scopes),
		row("Accounts", accounts(me.Accounts)), row("Requests a minute", me.RateLimitPerMinute),
		row("Changes a minute", me.MutationLimitPerMinute), row("Expires", me.ExpiresAt))
}
