-- +goose Up

-- These tables have no foreign keys, which would cost a look-up and a row lock for each row
-- written. Retention and erasure remove their rows in a safe order instead.
--
-- An index whose condition is "a column that is never null IS NOT NULL" holds every row. The
-- condition keeps the planner from taking it, while the table is nearly empty, for a look-up that
-- belongs to the primary key, and then keeping that plan as the table grows.

CREATE TABLE sealpost.events (
    space_id        bigint NOT NULL,
    seq             bigint NOT NULL, -- its place in the space's commit order
    id              uuid NOT NULL,
    is_test         boolean NOT NULL DEFAULT false, -- a test ping, which no list or feed shows
    name            text COLLATE "C" NOT NULL,
    account         text COLLATE "C",
    idempotency_key text COLLATE "C",
    trace_parent    text,
    data            bytea NOT NULL,
    PRIMARY KEY (space_id, id)
);
CREATE INDEX events_feed ON sealpost.events (space_id, seq) WHERE seq IS NOT NULL;
CREATE INDEX events_by_name ON sealpost.events (space_id, lower(name), id) WHERE lower(name) IS NOT NULL;
CREATE INDEX events_by_account ON sealpost.events (space_id, account, id) WHERE account IS NOT NULL;
CREATE STATISTICS sealpost.events_names ON (lower(name)) FROM sealpost.events;

-- A table of its own, because an event published in SQL claims its key before it reaches events.
CREATE TABLE sealpost.idempotency_keys (
    space_id bigint NOT NULL,
    event_id uuid NOT NULL,
    key      text COLLATE "C" NOT NULL,
    digest   bytea NOT NULL, -- SHA-256 of name, NUL, account, NUL, data
    PRIMARY KEY (space_id, key)
);

-- A delivery is in queue while it is pending and in deliveries once it is not, never in both.
-- So the table that lanes search stays small, and the large one is not rewritten.
CREATE TABLE sealpost.queue (
    space_id             bigint NOT NULL,
    subscription_id      bigint NOT NULL,
    seq                  bigint NOT NULL,
    created_at           timestamptz NOT NULL,
    next_attempt_at      timestamptz, -- null: new, and due since it was published
    event_id             uuid NOT NULL,
    attempt_count        integer NOT NULL DEFAULT 0,
    tries                integer NOT NULL DEFAULT 0, -- attempts since it last entered the queue
    last_response_status integer,
    urgent               boolean NOT NULL DEFAULT false, -- retried by hand
    event                text COLLATE "C" NOT NULL,
    PRIMARY KEY (space_id, event_id, subscription_id)
) WITH (vacuum_truncate = false);
CREATE INDEX queue_new ON sealpost.queue (subscription_id, seq) WHERE next_attempt_at IS NULL;
CREATE INDEX queue_retries ON sealpost.queue (subscription_id, next_attempt_at, seq) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX queue_retries_in_order ON sealpost.queue (subscription_id, seq) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX queue_urgent ON sealpost.queue (subscription_id, seq) WHERE urgent;

CREATE TABLE sealpost.deliveries (
    space_id             bigint NOT NULL,
    subscription_id      bigint NOT NULL,
    seq                  bigint NOT NULL,
    created_at           timestamptz NOT NULL,
    finished_at          timestamptz NOT NULL DEFAULT now(),
    event_id             uuid NOT NULL,
    attempt_count        integer NOT NULL,
    last_response_status integer,
    status               text COLLATE "C" NOT NULL, -- succeeded, failed or skipped
    event                text COLLATE "C" NOT NULL,
    PRIMARY KEY (space_id, event_id, subscription_id)
);
CREATE INDEX deliveries_by_subscription ON sealpost.deliveries (subscription_id, event_id);
CREATE INDEX deliveries_by_event ON sealpost.deliveries (space_id, lower(event), event_id, subscription_id)
    WHERE lower(event) IS NOT NULL;
CREATE INDEX deliveries_by_response ON sealpost.deliveries (space_id, last_response_status, event_id, subscription_id)
    WHERE last_response_status IS NOT NULL;
CREATE INDEX deliveries_not_succeeded ON sealpost.deliveries (space_id, status, event_id, subscription_id)
    WHERE status <> 'succeeded';
CREATE STATISTICS sealpost.deliveries_events ON (lower(event)) FROM sealpost.deliveries;

CREATE TABLE sealpost.attempts (
    space_id           bigint NOT NULL,
    subscription_id    bigint NOT NULL,
    started_at         timestamptz NOT NULL,
    event_id           uuid NOT NULL,
    number             integer NOT NULL,
    duration_ms        integer NOT NULL DEFAULT 0,
    response_status    integer,
    response_truncated boolean NOT NULL DEFAULT false,
    raw                boolean NOT NULL DEFAULT false, -- the body sent was data alone
    response_headers   bytea, -- "Name: value" lines
    response_body      bytea,
    error_code         text, -- null for a success
    error_message      text,
    PRIMARY KEY (space_id, event_id, subscription_id, number)
);

-- pglz, the default, is too slow for the publish path.
-- +goose StatementBegin
DO $$
BEGIN
    ALTER TABLE sealpost.events ALTER data SET COMPRESSION lz4;
    ALTER TABLE sealpost.attempts ALTER response_body SET COMPRESSION lz4, ALTER response_headers SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN
    ALTER TABLE sealpost.events ALTER data SET STORAGE EXTERNAL;
END $$;
-- +goose StatementEnd

-- A replay under way. Its job moves the cursor, so any node can carry it on.
CREATE TABLE sealpost.replays (
    id              bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    space_id        bigint NOT NULL REFERENCES sealpost.spaces ON DELETE CASCADE,
    subscription_id bigint NOT NULL,
    statuses        text[] NOT NULL,
    accounts        text[], -- those of the key that asked
    after_event     uuid NOT NULL,
    before_event    uuid NOT NULL,
    touched_at      timestamptz NOT NULL DEFAULT now()
);

-- A space of an erased tenant whose rows are still being removed.
CREATE TABLE sealpost.erasures (
    space_id   bigint PRIMARY KEY,
    touched_at timestamptz NOT NULL DEFAULT now()
);
