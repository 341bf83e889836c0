-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- After a restore, or a failover that lost commits, a feed's reader may hold a cursor from a history
-- that is gone. If new events took the same numbers, the reader would skip them. So whenever a space
-- finds itself in another server or another copy of its table, its numbers jump to the present time in
-- microseconds, which no earlier history has reached. A cursor inside such a gap is refused.
ALTER TABLE sealpost.spaces ADD COLUMN server_started timestamptz, ADD COLUMN table_file oid;

CREATE TABLE sealpost.feed_gaps (
    space_id bigint NOT NULL REFERENCES sealpost.spaces ON DELETE CASCADE,
    after    bigint NOT NULL, -- the last number before the gap
    through  bigint NOT NULL, -- the last number in it
    PRIMARY KEY (space_id, after)
);

-- +goose StatementBegin
CREATE FUNCTION sealpost.jump_numbers() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    through bigint := extract(epoch FROM clock_timestamp() - timestamptz '2026-01-01 00:00Z') * 1000000;
BEGIN
    IF through > OLD.seq THEN
        INSERT INTO sealpost.feed_gaps VALUES (OLD.id, OLD.seq, through) ON CONFLICT DO NOTHING;
        NEW.seq := through + NEW.seq - OLD.seq;
    END IF;
    NEW.server_started := pg_postmaster_start_time();
    NEW.table_file := pg_relation_filenode('sealpost.spaces');
    RETURN NEW;
END $$;
-- +goose StatementEnd

CREATE TRIGGER jump_numbers BEFORE UPDATE OF seq ON sealpost.spaces FOR EACH ROW
    WHEN (OLD.server_started IS DISTINCT FROM pg_postmaster_start_time()
        OR OLD.table_file IS DISTINCT FROM pg_relation_filenode('sealpost.spaces'))
    EXECUTE FUNCTION sealpost.jump_numbers();

REVOKE ALL ON FUNCTION sealpost.jump_numbers FROM PUBLIC;
