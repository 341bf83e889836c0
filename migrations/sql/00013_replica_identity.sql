-- +goose NO TRANSACTION
-- +goose Up

-- Under a publication for all tables, PostgreSQL refuses to update or delete in a table whose rows a
-- subscriber could not identify. Every table needs a primary key, or this.
-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.event_types REPLICA IDENTITY FULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.stat_changes REPLICA IDENTITY FULL;
END $$;
-- +goose StatementEnd
