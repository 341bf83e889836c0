-- +goose NO TRANSACTION
-- +goose Up

-- Each table has a transaction of its own, so that only one is locked at a time.
--
-- A link or session that uses any of these columns has a token with another prefix, which a node
-- that does not know the columns refuses. No user's id is sampled, so that erasing a tenant leaves none.

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.portal_links
        ADD COLUMN IF NOT EXISTS frame text, -- null: not embedded
        ADD COLUMN IF NOT EXISTS user_id text COLLATE "C",
        ADD COLUMN IF NOT EXISTS accounts text[], -- null: the key's
        ADD COLUMN IF NOT EXISTS session_seconds integer, -- null: 12 hours
        ADD COLUMN IF NOT EXISTS return_url text,
        ADD COLUMN IF NOT EXISTS theme text, -- null: the system's
        ALTER user_id SET STATISTICS 0, ALTER accounts SET STATISTICS 0, ALTER return_url SET STATISTICS 0;
    -- Both tables hold only what has not expired or has just done so, and no publish touches them.
    CREATE INDEX IF NOT EXISTS portal_links_of_user ON sealpost.portal_links (user_id) WHERE user_id IS NOT NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.sessions
        ADD COLUMN IF NOT EXISTS frame text,
        ADD COLUMN IF NOT EXISTS user_id text COLLATE "C",
        ADD COLUMN IF NOT EXISTS accounts text[],
        ADD COLUMN IF NOT EXISTS return_url text,
        ADD COLUMN IF NOT EXISTS theme text,
        ALTER user_id SET STATISTICS 0, ALTER accounts SET STATISTICS 0, ALTER return_url SET STATISTICS 0;
    CREATE INDEX IF NOT EXISTS sessions_of_user ON sealpost.sessions (user_id) WHERE user_id IS NOT NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    ALTER TABLE sealpost.request_history ADD COLUMN IF NOT EXISTS user_id text, ALTER user_id SET STATISTICS 0;
END $$;
-- +goose StatementEnd

-- Erasing a tenant only detaches its sessions, because an operator's session outlives the tenant that
-- it was looking at. One that a link opened must go, with the user's id in it. This is a trigger so
-- that it also happens when a node that does not know these columns does the erasing.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.delete_detached_session() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM sealpost.sessions WHERE hash = NEW.hash;
    RETURN NULL;
END $$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION sealpost.delete_detached_session FROM PUBLIC;

-- +goose StatementBegin
DO $$ BEGIN
    SET LOCAL lock_timeout = '100ms';
    CREATE OR REPLACE TRIGGER detached AFTER UPDATE OF space_id ON sealpost.sessions
        FOR EACH ROW WHEN (NEW.space_id IS NULL AND NEW.link_scopes IS NOT NULL)
        EXECUTE FUNCTION sealpost.delete_detached_session();
END $$;
-- +goose StatementEnd
