-- +goose Up

-- Counts per subscription and period, so that a chart never reads the log. A metric is a
-- delivery's status (in the period of its event), attempt_succeeded or attempt_failed (in the
-- period of its start, with band = floor(3 ln(1 + milliseconds))), or backlog (the highest sample).
CREATE TABLE sealpost.stats (
    space_id        bigint NOT NULL,
    period          timestamptz NOT NULL,
    subscription_id bigint NOT NULL,
    count           bigint NOT NULL,
    seconds         integer NOT NULL, -- the period's length: 300, 3600, 21600 or 86400
    band            integer NOT NULL,
    metric          text COLLATE "C" NOT NULL,
    PRIMARY KEY (space_id, seconds, period, subscription_id, metric, band)
) WITH (fillfactor = 80);

-- Changes not yet added to stats. Appending here takes no lock and writes no index; readers add both.
CREATE TABLE sealpost.stat_changes (
    space_id        bigint NOT NULL,
    period          timestamptz NOT NULL,
    subscription_id bigint NOT NULL,
    count           bigint NOT NULL,
    band            integer NOT NULL,
    metric          text COLLATE "C" NOT NULL
) WITH (vacuum_truncate = false);

-- +goose StatementBegin
CREATE FUNCTION sealpost.count_deliveries() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    sign integer := TG_ARGV[0];
BEGIN
    INSERT INTO sealpost.stat_changes (space_id, subscription_id, period, metric, band, count)
    SELECT space_id, subscription_id, date_bin('5 minutes', created_at, 'epoch'), status, 0, sign * count(*)
    FROM changed GROUP BY 1, 2, 3, 4;
    RETURN NULL;
END $$;
-- +goose StatementEnd

CREATE TRIGGER count_inserted AFTER INSERT ON sealpost.deliveries REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION sealpost.count_deliveries('1');
CREATE TRIGGER count_deleted AFTER DELETE ON sealpost.deliveries REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION sealpost.count_deliveries('-1');
CREATE TRIGGER count_updated_to AFTER UPDATE ON sealpost.deliveries REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION sealpost.count_deliveries('1');
CREATE TRIGGER count_updated_from AFTER UPDATE ON sealpost.deliveries REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION sealpost.count_deliveries('-1');

-- +goose StatementBegin
CREATE FUNCTION sealpost.count_attempts() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO sealpost.stat_changes (space_id, subscription_id, period, metric, band, count)
    SELECT space_id, subscription_id, date_bin('5 minutes', started_at, 'epoch'),
        CASE WHEN error_code IS NULL THEN 'attempt_succeeded' ELSE 'attempt_failed' END,
        floor(3 * ln(1 + duration_ms::float8)), count(*)
    FROM changed WHERE error_code IS DISTINCT FROM 'FILTER_ERROR' GROUP BY 1, 2, 3, 4, 5;
    RETURN NULL;
END $$;
-- +goose StatementEnd

CREATE TRIGGER count_inserted AFTER INSERT ON sealpost.attempts REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION sealpost.count_attempts();
