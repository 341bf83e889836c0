-- +goose NO TRANSACTION
-- +goose Up

-- Each table has a transaction of its own, so that only one is locked at a time.

-- The settings that shape a subscription's requests, such as its transform, with their secrets masked;
-- null if it has none. They share one column so that a node notices a key that it does not know, and
-- then leaves the lane to a newer node.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.subscriptions ADD COLUMN IF NOT EXISTS request jsonb, ALTER request SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- format is set if the body was neither the envelope nor raw. request_body is set if the body cannot be
-- made again from the event, as after a transform. Only the last attempt that has one keeps it.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.attempts ADD COLUMN IF NOT EXISTS format text,
        ADD COLUMN IF NOT EXISTS request_body bytea, ALTER request_body SET STATISTICS 0;
    BEGIN
        ALTER TABLE sealpost.attempts ALTER request_body SET COMPRESSION lz4;
    EXCEPTION WHEN feature_not_supported THEN
        ALTER TABLE sealpost.attempts ALTER request_body SET STORAGE EXTERNAL;
    END;
END $$;
-- +goose StatementEnd

-- A transform's fault, like a filter's, is no request to the receiver.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.count_attempts() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO sealpost.stat_changes (space_id, subscription_id, period, metric, band, count, least_ms, most_ms)
    SELECT space_id, subscription_id, date_bin('5 minutes', started_at, 'epoch'),
        CASE WHEN error_code IS NULL THEN 'attempt_succeeded' ELSE 'attempt_failed' END,
        floor(3 * ln(1 + duration_ms::float8)), count(*), min(duration_ms), max(duration_ms)
    FROM changed WHERE error_code IS NULL OR error_code NOT IN ('FILTER_ERROR', 'TRANSFORM_ERROR') GROUP BY 1, 2, 3, 4, 5;
    RETURN NULL;
END $$;
-- +goose StatementEnd
