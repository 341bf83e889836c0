-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- When the subscription last lost an account. Deliveries from before then may be of events that it
-- no longer covers, and that a key limited to its present accounts must not get or count.
ALTER TABLE sealpost.subscriptions ADD COLUMN narrowed_at timestamptz;
-- Any that has been changed may have lost one.
UPDATE sealpost.subscriptions SET narrowed_at = now() WHERE accounts IS NOT NULL AND updated_at > created_at;

-- +goose StatementBegin
CREATE FUNCTION sealpost.note_narrowing() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.narrowed_at := now();
    RETURN NEW;
END $$;
-- +goose StatementEnd

CREATE TRIGGER note_narrowing BEFORE UPDATE OF accounts ON sealpost.subscriptions FOR EACH ROW
    WHEN (NEW.accounts IS NOT NULL AND (OLD.accounts IS NULL OR NOT OLD.accounts <@ NEW.accounts))
    EXECUTE FUNCTION sealpost.note_narrowing();

-- Whether the event belongs to an account that the subscription no longer has. A test ping belongs to all.
-- +goose StatementBegin
CREATE FUNCTION sealpost.outside_accounts(subscription bigint, event uuid) RETURNS boolean LANGUAGE plpgsql STABLE
SET enable_seqscan = off AS $$
BEGIN
    RETURN coalesce((
        SELECT (
            SELECT NOT e.is_test AND (e.account = ANY (s.accounts)) IS NOT TRUE
            FROM sealpost.events e WHERE e.space_id = s.space_id AND e.id = event)
        FROM sealpost.subscriptions s WHERE s.id = subscription AND s.accounts IS NOT NULL), false);
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION sealpost.note_narrowing, sealpost.outside_accounts FROM PUBLIC;
