-- +goose NO TRANSACTION
-- +goose Up

-- Each existing table has a transaction of its own, so that only one is locked at a time. The tables
-- named svix_ belong to package internal/svix alone, and stay empty while SEALPOST_SVIX_API is off.

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.event_types
        ADD COLUMN IF NOT EXISTS archived boolean NOT NULL DEFAULT false, -- left out of the catalogue's lists
        ADD COLUMN IF NOT EXISTS descriptive_schema bytea, -- shown, and never checked against
        ADD COLUMN IF NOT EXISTS notes bytea; -- kept for another API, and never read by the catalogue
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.sessions ADD COLUMN IF NOT EXISTS link_hash bytea; -- of the link that opened it
    -- The table holds only what has not expired or has just done so, and no publish touches it.
    CREATE INDEX IF NOT EXISTS sessions_of_link ON sealpost.sessions (link_hash) WHERE link_hash IS NOT NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    -- What an application has beyond its tenant. A tenant without a row is an application too.
    CREATE TABLE IF NOT EXISTS sealpost.svix_applications (
        tenant_id text COLLATE "C" PRIMARY KEY REFERENCES sealpost.tenants ON DELETE CASCADE,
        uid       text COLLATE "C" UNIQUE,
        former_id text COLLATE "C" UNIQUE, -- its id on the server that it was copied from
        metadata  jsonb NOT NULL,
        request   uuid -- the svix_requests.id that made it
    );
    ALTER TABLE sealpost.svix_applications
        ALTER tenant_id SET STATISTICS 0, ALTER uid SET STATISTICS 0, ALTER former_id SET STATISTICS 0, ALTER metadata SET STATISTICS 0;

    -- A POST with an idempotency key.
    CREATE TABLE IF NOT EXISTS sealpost.svix_requests (
        digest     bytea PRIMARY KEY, -- SHA-256 of the caller's key id, the path and the idempotency key
        id         uuid NOT NULL UNIQUE, -- made by the first try, and so also its time
        busy_until timestamptz NOT NULL, -- other tries wait until then, or until it has a result
        result     bytea, -- sealed; null until a try has succeeded
        tenant_id  text COLLATE "C" REFERENCES sealpost.tenants ON DELETE CASCADE -- set if the result tells of a tenant
    );
    CREATE INDEX IF NOT EXISTS svix_requests_of_tenant ON sealpost.svix_requests (tenant_id) WHERE tenant_id IS NOT NULL;
    ALTER TABLE sealpost.svix_requests ALTER tenant_id SET STATISTICS 0, ALTER result SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    -- What an endpoint has beyond its subscription. The names of a deleted one are free to be taken.
    CREATE TABLE IF NOT EXISTS sealpost.svix_endpoints (
        subscription_id bigint PRIMARY KEY REFERENCES sealpost.subscriptions ON DELETE CASCADE,
        space_id        bigint NOT NULL,
        uid             text COLLATE "C",
        former_id       text COLLATE "C",
        request         uuid UNIQUE,
        disabled_script text, -- a transformation that is switched off
        UNIQUE (space_id, uid),
        UNIQUE (space_id, former_id)
    );
    CREATE INDEX IF NOT EXISTS svix_endpoints_with_script ON sealpost.svix_endpoints (subscription_id) WHERE disabled_script IS NOT NULL;
    ALTER TABLE sealpost.svix_endpoints
        ALTER uid SET STATISTICS 0, ALTER former_id SET STATISTICS 0, ALTER disabled_script SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- Which of an event's tags were a message's channels, and which its tags, as places in the list. Only
-- a message that came with tags has a row. It holds no content, so it can outlast an erased event.
CREATE TABLE IF NOT EXISTS sealpost.svix_messages (
    event_id uuid PRIMARY KEY,
    channels smallint[] NOT NULL,
    tags     smallint[] NOT NULL
);
