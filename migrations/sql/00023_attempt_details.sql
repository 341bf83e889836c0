-- +goose NO TRANSACTION
-- +goose Up

-- Each table has a transaction of its own, so that only one is locked at a time.

-- The request's header lines that cannot be worked out from the rest of the row, with secrets masked.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.attempts ADD COLUMN IF NOT EXISTS request_headers bytea, ALTER request_headers SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- The least and the most milliseconds among the attempts that a row counts, so that a percentile stays
-- among the real values. They are null where a node of data format 1 has added the counts up.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.stats ADD COLUMN IF NOT EXISTS least_ms integer, ADD COLUMN IF NOT EXISTS most_ms integer;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.stat_changes ADD COLUMN IF NOT EXISTS least_ms integer, ADD COLUMN IF NOT EXISTS most_ms integer;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.count_attempts() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO sealpost.stat_changes (space_id, subscription_id, period, metric, band, count, least_ms, most_ms)
    SELECT space_id, subscription_id, date_bin('5 minutes', started_at, 'epoch'),
        CASE WHEN error_code IS NULL THEN 'attempt_succeeded' ELSE 'attempt_failed' END,
        floor(3 * ln(1 + duration_ms::float8)), count(*), min(duration_ms), max(duration_ms)
    FROM changed WHERE error_code IS DISTINCT FROM 'FILTER_ERROR' GROUP BY 1, 2, 3, 4, 5;
    RETURN NULL;
END $$;
-- +goose StatementEnd
