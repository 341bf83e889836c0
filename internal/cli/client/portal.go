package client

import "github.com/sealpost/sealpost/sdk"

type portalLinkCommand struct {
	Connection
	Scopes    words   `aliases:"scope" placeholder:"SCOPE,..." help:"What its visitor may do; webhooks:write if not given."`
	ExpiresIn span    `default:"15m" help:"How long the link can be opened for."`
	Embed     bool    `help:"Make it for a frame on one of the sites in the server's SEALPOST_FRAME_ANCESTORS."`
	User      *string `placeholder:"ID" help:"Your id for the person, for the request history and portal-sessions end."`
	Accounts  words   `aliases:"account" placeholder:"ACCOUNT,..." help:"Limit the session to these accounts."`
	Session   *span   `aliases:"session-seconds" placeholder:"12h" help:"How long the session lasts, from 1m to 12h."`
	ReturnURL string  `placeholder:"URL" help:"The way back, and where an expired session goes."`
	Theme     string  `placeholder:"light|dark|system" help:"The visitor's system decides if not given."`
}

func (c *portalLinkCommand) Run(s *session) error {
	link := sdk.NewPortalLink{
		Scopes: c.Scopes, ExpiresInSeconds: int(c.ExpiresIn), Embed: c.Embed, User: orZero(c.User), Accounts: c.Accounts,
		SessionSeconds: int(orZero(c.Session)), ReturnURL: c.ReturnURL, Theme: c.Theme,
	}
	// The SDK leaves out a zero, which would give more than was asked for.
	switch {
	case link.ExpiresInSeconds == 0:
		return usage("--expires-in is at least 1s")
	case c.Session != nil && link.SessionSeconds == 0:
		return usage("--session is at least 1m")
	case c.User != nil && link.User == "":
		return usage("--user is empty")
	}
	created, err := s.api.CreatePortalLink(s.ctx, link)
	if err != nil {
		return err
	}
	return s.show(created, row(created.URL))
}

type portalSessionsCommand struct {
	Connection
	End endPortalSessions `cmd:"" aliases:"delete" help:"End a person's sessions and unused links."`
}

type endPortalSessions struct {
	User string `required:"" placeholder:"ID" help:"The --user that the links were made with."`
}

func (c *endPortalSessions) Run(s *session) error {
	if err := s.api.EndPortalSessions(s.ctx, c.User); err != nil {
		return err
	}
	return s.done(c.User, "ended")
}
