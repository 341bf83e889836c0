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

-- Returns once the outbox has rows, or after about 6 s. Polling here costs a fraction of what it costs
-- from a node. The outbox is read only when some transaction has ended, which changes the snapshot. The
-- commit after each read lets go of its lock and of the dead rows that it could see.
-- +goose StatementBegin
CREATE PROCEDURE sealpost.await_outbox() LANGUAGE plpgsql AS $$
DECLARE
    seen    text;
    present text;
    slept   text;
BEGIN
    FOR round IN 1..200 LOOP
        present := pg_current_snapshot();
        IF present IS DISTINCT FROM seen THEN
            EXIT WHEN EXISTS (SELECT FROM sealpost.outbox_spaces());
            COMMIT;
            seen := present;
        END IF;
        slept := pg_sleep(0.03); -- unlike PERFORM, an assignment starts no executor
    END LOOP;
END $$;
-- +goose StatementEnd

REVOKE ALL ON ROUTINE sealpost.outbox_spaces, sealpost.await_outbox FROM PUBLIC;
