-- +goose NO TRANSACTION
-- +goose Up

-- ANALYZE keeps samples of each column, and pg_stats goes on showing them after their rows have been
-- erased. No plan needs those of the columns below. Giving a column the type that it has rewrites
-- nothing, and is the only way for a table's owner to remove its samples.
--
-- Each table has a transaction of its own, so that only one is locked at a time.
-- +goose StatementBegin
CREATE OR REPLACE PROCEDURE sealpost.stop_sampling(tab regclass, VARIADIC names text[]) LANGUAGE plpgsql AS $$
DECLARE
    col record;
BEGIN
    SET LOCAL lock_timeout = '100ms';
    FOR col IN
        SELECT attname, format_type(atttypid, atttypmod) AS type, attstorage, attcompression,
            CASE WHEN attcollation <> 0 THEN 'COLLATE ' || attcollation::regcollation END AS collate_clause
        FROM pg_attribute WHERE attrelid = tab AND attname = ANY (names) AND attstattarget IS DISTINCT FROM 0
    LOOP
        BEGIN
            EXECUTE format('ALTER TABLE %s ALTER %I TYPE %s %s', tab, col.attname, col.type, col.collate_clause);
        EXCEPTION WHEN feature_not_supported THEN -- an operator's view or publication names the column
            RAISE WARNING 'the old samples of %.% stay in pg_stats: %', tab, col.attname, SQLERRM;
        END;
        -- A new type resets how the column is stored.
        EXECUTE format('ALTER TABLE %s ALTER %2$I SET STATISTICS 0, ALTER %2$I SET STORAGE %3$s, ALTER %2$I SET COMPRESSION %4$s',
            tab, col.attname, CASE col.attstorage WHEN 'e' THEN 'EXTERNAL' ELSE 'EXTENDED' END,
            CASE col.attcompression WHEN 'l' THEN 'lz4' WHEN 'p' THEN 'pglz' ELSE 'default' END);
    END LOOP;
END $$;
-- +goose StatementEnd

CALL sealpost.stop_sampling('sealpost.events', 'data', 'idempotency_key', 'trace_parent');
CALL sealpost.stop_sampling('sealpost.attempts', 'response_headers', 'response_body', 'error_message');
CALL sealpost.stop_sampling('sealpost.idempotency_keys', 'key', 'digest');
CALL sealpost.stop_sampling('sealpost.outbox', 'name', 'account', 'idempotency_key', 'data');
CALL sealpost.stop_sampling('sealpost.queue', 'event');
CALL sealpost.stop_sampling('sealpost.subscriptions', 'url', 'events', 'description', 'metadata', 'headers', 'accounts', 'filter', 'sealed');
CALL sealpost.stop_sampling('sealpost.replays', 'accounts');
CALL sealpost.stop_sampling('sealpost.request_history', 'key_prefix', 'path');
CALL sealpost.stop_sampling('sealpost.api_keys', 'prefix', 'name', 'accounts');
CALL sealpost.stop_sampling('sealpost.tenants', 'name');
CALL sealpost.stop_sampling('sealpost.access_changes', 'tenants');

DROP PROCEDURE sealpost.stop_sampling;
