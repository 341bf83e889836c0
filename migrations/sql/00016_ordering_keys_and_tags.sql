-- +goose NO TRANSACTION
-- +goose Up

-- Each table has a transaction of its own, so that only one is locked at a time. If one of them does
-- not get its lock, all three run again.

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.outbox ADD COLUMN IF NOT EXISTS ordering_key text, ALTER ordering_key SET STATISTICS 0,
        ADD COLUMN IF NOT EXISTS tags text[], ALTER tags SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- Each is null for an event that was published without it. The account does not stand in for a key here.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.events ADD COLUMN IF NOT EXISTS ordering_key text COLLATE "C", ALTER ordering_key SET STATISTICS 0,
        ADD COLUMN IF NOT EXISTS tags text[] COLLATE "C", ALTER tags SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- A node that does not know ordered_by_key can set ordered beside it. Then ordered holds. Null tags take any event.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.subscriptions ADD COLUMN IF NOT EXISTS ordered_by_key boolean NOT NULL DEFAULT false,
        ADD COLUMN IF NOT EXISTS tags text[], ALTER tags SET STATISTICS 0;
END $$;
-- +goose StatementEnd
