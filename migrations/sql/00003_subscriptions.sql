-- +goose Up

CREATE TABLE sealpost.subscriptions (
    id                    bigint PRIMARY KEY,
    space_id              bigint NOT NULL REFERENCES sealpost.spaces ON DELETE CASCADE,
    url                   text NOT NULL, -- with its credentials masked
    events                text[] NOT NULL,
    description           text NOT NULL,
    metadata              jsonb NOT NULL,
    headers               jsonb NOT NULL, -- with their values masked
    accounts              text[], -- null: all
    filter                text,
    format                text NOT NULL,
    ordered               boolean NOT NULL,
    max_in_flight         integer NOT NULL,
    rate_limit_per_second double precision,
    timeout_seconds       integer NOT NULL,
    retry                 jsonb NOT NULL,
    old_secrets           jsonb NOT NULL, -- when each expires
    sealed                bytea, -- the secrets, header values and URL credentials; null once deleted
    status                text NOT NULL CHECK (status IN ('active', 'paused', 'disabled')),
    health                text NOT NULL CHECK (health IN ('healthy', 'failing')),
    disabled_reason       text,
    disabled_at           timestamptz,
    created_at            timestamptz NOT NULL,
    updated_at            timestamptz NOT NULL,
    -- Failures before this time, when it was enabled or given its URL, do not count toward disabling it.
    judged_since          timestamptz NOT NULL,
    -- The row stays while the log refers to it: its accounts decide who may read those entries.
    deleted_at            timestamptz
);
CREATE INDEX subscriptions_by_space ON sealpost.subscriptions (space_id, id);
CREATE INDEX subscriptions_deleted ON sealpost.subscriptions (id) WHERE deleted_at IS NOT NULL;

-- One sealed value, so that a wrong master key is noticed before any secret is stored under it.
CREATE TABLE sealpost.master_key_check (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    sealed    bytea NOT NULL
);

CREATE TABLE sealpost.event_types (
    name        text COLLATE "C" NOT NULL,
    description text NOT NULL,
    schema      bytea,
    example     bytea,
    created_at  timestamptz NOT NULL DEFAULT now(),
    updated_at  timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX event_types_name ON sealpost.event_types (lower(name));
