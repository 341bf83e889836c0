-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- The caller's transaction only adds a row, and workers poll for it. NOTIFY would make the commits of
-- all callers take turns, and cannot be used with PREPARE TRANSACTION.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.add_to_outbox(space bigint, id uuid, event text, data bytea, account text, key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO sealpost.outbox (space_id, event_id, name, account, idempotency_key, data)
    VALUES (space, id, event, account, key, data);
END $$;
-- +goose StatementEnd

-- The spaces that have rows in the outbox, found with one index probe each.
-- +goose StatementBegin
CREATE FUNCTION sealpost.outbox_spaces() RETURNS SETOF bigint LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    space bigint := 0;
BEGIN
    LOOP
        SELECT space_id INTO space FROM sealpost.outbox WHERE space_id > space ORDER BY space_id LIMIT 1;
        EXIT WHEN NOT FOUND;
        RETURN NEXT space;
    END LOOP;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION sealpost.outbox_spaces FROM PUBLIC;
