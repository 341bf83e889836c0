-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- What a replay has done. It is running as long as it has its row in sealpost.replays.
CREATE TABLE sealpost.replay_progress (
    id              uuid PRIMARY KEY,
    replay_id       bigint NOT NULL UNIQUE,
    subscription_id bigint NOT NULL REFERENCES sealpost.subscriptions ON DELETE CASCADE,
    requeued        bigint NOT NULL DEFAULT 0,
    -- Those of the key that asked. A key with fewer must not learn the count.
    accounts        text[]
);
CREATE INDEX replay_progress_by_subscription ON sealpost.replay_progress (subscription_id, id);
ALTER TABLE sealpost.replay_progress ALTER accounts SET STATISTICS 0;
