-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- Finds events by their tags. It is a table of its own because an index on sealpost.events would have to
-- be built under a lock, and would cost publishes without tags too.
CREATE TABLE sealpost.event_tags (
    space_id bigint NOT NULL,
    event_id uuid NOT NULL,
    tag      text COLLATE "C" NOT NULL,
    PRIMARY KEY (space_id, tag, event_id)
);
ALTER TABLE sealpost.event_tags ALTER tag SET STATISTICS 0;

-- A trigger, so that the tags go whichever node removes their event.
-- +goose StatementBegin
CREATE FUNCTION sealpost.remove_tags() RETURNS trigger LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    DELETE FROM sealpost.event_tags WHERE space_id = OLD.space_id AND tag = ANY (OLD.tags) AND event_id = OLD.id;
    RETURN NULL;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION sealpost.remove_tags FROM PUBLIC;

CREATE TRIGGER remove_tags AFTER DELETE ON sealpost.events FOR EACH ROW WHEN (OLD.tags IS NOT NULL)
    EXECUTE FUNCTION sealpost.remove_tags();
