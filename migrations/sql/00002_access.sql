-- +goose Up

CREATE TABLE sealpost.api_keys (
    id                     uuid PRIMARY KEY,
    hash                   bytea NOT NULL UNIQUE, -- SHA-256 of the key's text
    prefix                 text NOT NULL,
    tenant_id              text COLLATE "C" REFERENCES sealpost.tenants ON DELETE CASCADE, -- null: the operator's
    environment            text CHECK (environment IN ('live', 'test')),
    name                   text NOT NULL,
    scopes                 text[], -- null: every scope, present and future
    accounts               text[], -- null: every account
    require_sandbox_header boolean NOT NULL,
    request_limit          integer, -- null: the plan's
    change_limit           integer, -- null: the plan's
    above_plan             boolean NOT NULL, -- the operator let its limits exceed the plan's
    expires_at             timestamptz,
    rotated_at             timestamptz,
    revoked_at             timestamptz,
    last_used_at           timestamptz,
    CHECK ((tenant_id IS NULL) = (environment IS NULL))
) WITH (fillfactor = 70);
CREATE INDEX api_keys_of_tenant ON sealpost.api_keys (tenant_id, id);

CREATE TABLE sealpost.portal_links (
    hash       bytea PRIMARY KEY,
    key_id     uuid NOT NULL REFERENCES sealpost.api_keys ON DELETE CASCADE,
    space_id   bigint NOT NULL REFERENCES sealpost.spaces ON DELETE CASCADE,
    scopes     text[] NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX portal_links_of_key ON sealpost.portal_links (key_id);
CREATE INDEX portal_links_of_space ON sealpost.portal_links (space_id);

CREATE TABLE sealpost.sessions (
    hash        bytea PRIMARY KEY,
    key_id      uuid NOT NULL REFERENCES sealpost.api_keys ON DELETE CASCADE,
    space_id    bigint REFERENCES sealpost.spaces ON DELETE SET NULL, -- null: an operator who chose no tenant
    link_scopes text[], -- null: the key was pasted, and the session has its scopes
    expires_at  timestamptz NOT NULL
);
CREATE INDEX sessions_of_key ON sealpost.sessions (key_id);
CREATE INDEX sessions_of_space ON sealpost.sessions (space_id);

-- One row that tells the nodes which cached credentials to read again. Each change adds one to
-- version and puts its tenant ('' for the operator's keys) at the front of tenants.
CREATE TABLE sealpost.access_changes (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    version  bigint NOT NULL,
    tenants  text[] NOT NULL
);
INSERT INTO sealpost.access_changes (version, tenants) VALUES (0, '{}');

-- Unlogged, so that counting a request waits for no disk. A crash forgives the current minute.
CREATE UNLOGGED TABLE sealpost.rate_counters (
    subject text COLLATE "C" NOT NULL,
    changes boolean NOT NULL,
    minute  bigint NOT NULL,
    used    bigint NOT NULL,
    PRIMARY KEY (subject, changes)
) WITH (fillfactor = 50);

-- No foreign key: checking it would lock, for every row, the space that publishers queue on.
-- Pruning deletes the rows whose space is gone, and erasing a tenant prunes at once.
CREATE TABLE sealpost.request_history (
    id          uuid NOT NULL, -- the request id, which holds its time
    key_id      uuid NOT NULL,
    space_id    bigint NOT NULL, -- 0: the operator acting for no tenant
    duration_ms integer NOT NULL,
    status      smallint NOT NULL,
    key_prefix  text NOT NULL,
    method      text NOT NULL,
    path        text NOT NULL,
    PRIMARY KEY (space_id, id)
);
