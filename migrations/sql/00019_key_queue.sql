-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- The pending deliveries of a subscription that is ordered by key, sorted by key. These two tables
-- are only an index of sealpost.queue, which the lane's own fetches keep up to date. So a publish costs
-- no more, the setting can be changed beside any backlog, and nothing else that adds or removes a
-- delivery needs to know of them, as long as it wakes the lane as changed.
--
-- A row stays until a fetch comes across it and finds its delivery gone. The first row of each key has
-- a turn_at, which is never later than the time at which that key has something to send.
CREATE TABLE sealpost.key_queue (
    subscription_id bigint NOT NULL,
    key             bigint NOT NULL, -- a hash, so that no user's text outlives its event here
    seq             bigint NOT NULL,
    turn_at         timestamptz, -- -infinity for a new delivery; null behind another of its key
    event_id        uuid NOT NULL,
    PRIMARY KEY (subscription_id, key, seq)
) WITH (vacuum_truncate = false);
CREATE INDEX key_queue_turns ON sealpost.key_queue (subscription_id, turn_at, seq) WHERE turn_at IS NOT NULL;

-- How far key_queue has come: it has the new deliveries and the retries up to these numbers.
CREATE TABLE sealpost.key_cursors (
    subscription_id bigint PRIMARY KEY,
    new_through     bigint NOT NULL,
    retries_through bigint NOT NULL,
    version         bigint NOT NULL -- the lane's; after a change the retries are gone through again
) WITH (fillfactor = 50);

-- Adds a page of the lane's deliveries to key_queue. If more may be left, it returns the last number
-- up to which key_queue is complete, and otherwise null.
-- +goose StatementBegin
CREATE FUNCTION sealpost.sort_by_key(space bigint, lane bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    page_size CONSTANT integer := 1000;
    present bigint := (SELECT version FROM sealpost.lanes WHERE subscription_id = lane);
    done    sealpost.key_cursors;
    added   integer;
    last    bigint;
BEGIN
    SELECT * INTO done FROM sealpost.key_cursors WHERE subscription_id = lane;
    IF done.version IS DISTINCT FROM present THEN
        -- An old delivery may be pending again, and one that held its key up may have been removed.
        done.retries_through := 0;
        done.new_through := coalesce(done.new_through, 0);
        UPDATE sealpost.key_queue k SET turn_at = '-infinity'
        WHERE subscription_id = lane AND turn_at > now() AND (
            SELECT true FROM sealpost.queue q WHERE q.space_id = space AND q.event_id = k.event_id AND q.subscription_id = lane) IS NULL;
    END IF;

    WITH page AS MATERIALIZED (
        SELECT seq, event_id, next_attempt_at, (
            SELECT hashtextextended(coalesce(e.ordering_key, e.account, e.id::text), 0)
            FROM sealpost.events e WHERE e.space_id = space AND e.id = event_id) AS key
        FROM (
            (SELECT seq, event_id, next_attempt_at FROM sealpost.queue
                WHERE subscription_id = lane AND next_attempt_at IS NULL AND seq > done.new_through ORDER BY seq LIMIT page_size)
            UNION ALL
            (SELECT seq, event_id, next_attempt_at FROM sealpost.queue
                WHERE subscription_id = lane AND next_attempt_at IS NOT NULL AND seq > done.retries_through ORDER BY seq LIMIT page_size)
            ORDER BY seq LIMIT page_size) pending),
    sorted AS (
        INSERT INTO sealpost.key_queue AS k (subscription_id, key, seq, event_id, turn_at)
        SELECT lane, key, seq, event_id,
            CASE WHEN seq = min(seq) OVER (PARTITION BY key) AND seq <= coalesce((
                SELECT o.seq FROM sealpost.key_queue o WHERE o.subscription_id = lane AND o.key = page.key ORDER BY o.seq LIMIT 1), seq)
            THEN coalesce(next_attempt_at, '-infinity') END
        FROM page WHERE key IS NOT NULL
        ON CONFLICT (subscription_id, key, seq) DO UPDATE SET turn_at = excluded.turn_at
            WHERE k.turn_at IS DISTINCT FROM excluded.turn_at)
    SELECT count(*), max(seq) INTO added, last FROM page;

    IF added > 0 OR done.version IS DISTINCT FROM present THEN
        done.new_through := greatest(done.new_through, last);
        done.retries_through := CASE WHEN added = page_size THEN greatest(done.retries_through, last) ELSE done.new_through END;
        INSERT INTO sealpost.key_cursors VALUES (lane, done.new_through, done.retries_through, present)
        ON CONFLICT (subscription_id) DO UPDATE
        SET new_through = excluded.new_through, retries_through = excluded.retries_through, version = excluded.version;
    END IF;
    RETURN CASE WHEN added = page_size THEN last END;
END $$;
-- +goose StatementEnd

-- Returns about as many due deliveries as are wanted, each the first of its key and none of a busy key.
-- They are the oldest, or else the newest. A last row without a seq says in next_attempt_at when to ask
-- again, if ever. Call it with the plan pinned to index look-ups.
-- +goose StatementBegin
CREATE FUNCTION sealpost.first_of_keys(lane bigint, wanted integer, busy bigint[], newest boolean)
RETURNS TABLE (
    space_id bigint, seq bigint, event_id uuid, attempt_count integer, tries integer, urgent boolean,
    next_attempt_at timestamptz, event text, key bigint
) LANGUAGE plpgsql AS $$
#variable_conflict use_column
DECLARE
    space    bigint := (SELECT space_id FROM sealpost.subscriptions WHERE id = lane);
    -- The work of one call is bounded, however many rows are outdated.
    mends    integer := 1000;
    through  bigint;
    oldest   bigint;
    turns    sealpost.key_queue[];
    turn     sealpost.key_queue;
    pending  sealpost.queue;
    is_first boolean;
    mended   boolean := true;
    removed  integer;
BEGIN
    IF space IS NULL THEN
        RETURN;
    END IF;
    PERFORM pg_advisory_xact_lock(hashtextextended('sealpost.keys', lane));
    through := sealpost.sort_by_key(space, lane);

    WHILE mended AND mends > 0 LOOP
        mended := false;
        IF newest THEN
            turns := ARRAY(
                (SELECT k FROM sealpost.key_queue k WHERE subscription_id = lane AND turn_at > '-infinity' AND turn_at <= now()
                    AND (seq > through) IS NOT TRUE AND key <> ALL (busy) ORDER BY turn_at DESC, seq DESC LIMIT wanted)
                UNION ALL
                (SELECT k FROM sealpost.key_queue k WHERE subscription_id = lane AND turn_at = '-infinity'
                    AND seq <= coalesce(through, 9223372036854775807) AND key <> ALL (busy) ORDER BY seq DESC LIMIT wanted));
        ELSE
            turns := ARRAY(
                (SELECT k FROM sealpost.key_queue k WHERE subscription_id = lane AND turn_at = '-infinity'
                    AND seq <= coalesce(through, 9223372036854775807) AND key <> ALL (busy) ORDER BY seq LIMIT wanted)
                UNION ALL
                (SELECT k FROM sealpost.key_queue k WHERE subscription_id = lane AND turn_at > '-infinity' AND turn_at <= now()
                    AND (seq > through) IS NOT TRUE AND key <> ALL (busy) ORDER BY turn_at, seq LIMIT wanted));
        END IF;

        FOREACH turn IN ARRAY turns LOOP
            EXIT WHEN mends <= 0;
            is_first := (SELECT seq FROM sealpost.key_queue WHERE subscription_id = lane AND key = turn.key ORDER BY seq LIMIT 1) = turn.seq;
            CONTINUE WHEN is_first IS NULL OR turn.key = ANY (busy);
            SELECT * INTO pending FROM sealpost.queue WHERE space_id = space AND event_id = turn.event_id AND subscription_id = lane;
            IF is_first AND FOUND AND (pending.next_attempt_at > now()) IS NOT TRUE THEN
                space_id := space; seq := turn.seq; event_id := turn.event_id; key := turn.key; event := pending.event;
                attempt_count := pending.attempt_count; tries := pending.tries; urgent := pending.urgent;
                next_attempt_at := pending.next_attempt_at;
                RETURN NEXT;
                busy := busy || turn.key;
                wanted := greatest(wanted - 1, 0);
                CONTINUE;
            END IF;

            mended := true;
            mends := mends - 1;
            IF FOUND OR NOT is_first THEN -- it waits for its retry, or for an older delivery that is pending again
                UPDATE sealpost.key_queue SET turn_at = CASE WHEN is_first THEN pending.next_attempt_at END
                WHERE subscription_id = lane AND key = turn.key AND seq = turn.seq;
                CONTINUE;
            END IF;
            -- It is finished, so the next of its key gets the turn. If a whole backlog was skipped, the rows
            -- before the oldest pending delivery go along with it, many at a time.
            oldest := coalesce(oldest, least(
                (SELECT seq FROM sealpost.queue WHERE subscription_id = lane AND next_attempt_at IS NULL ORDER BY seq LIMIT 1),
                (SELECT seq FROM sealpost.queue WHERE subscription_id = lane AND next_attempt_at IS NOT NULL ORDER BY seq LIMIT 1),
                9223372036854775807));
            DELETE FROM sealpost.key_queue WHERE subscription_id = lane AND key = turn.key
                AND seq BETWEEN turn.seq AND greatest(turn.seq, least(oldest - 1, turn.seq + 1000));
            GET DIAGNOSTICS removed = ROW_COUNT;
            mends := mends - removed / 20;
            UPDATE sealpost.key_queue k SET turn_at = coalesce((
                SELECT q.next_attempt_at FROM sealpost.queue q
                WHERE q.space_id = space AND q.event_id = k.event_id AND q.subscription_id = lane), '-infinity')
            WHERE subscription_id = lane AND key = turn.key AND seq = (
                SELECT seq FROM sealpost.key_queue WHERE subscription_id = lane AND key = turn.key AND seq > turn.seq ORDER BY seq LIMIT 1);
        END LOOP;
    END LOOP;

    seq := NULL;
    next_attempt_at := CASE WHEN mended OR through IS NOT NULL THEN now() ELSE (
        SELECT turn_at FROM sealpost.key_queue WHERE subscription_id = lane AND turn_at > now() ORDER BY turn_at LIMIT 1) END;
    RETURN NEXT;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION sealpost.sort_by_key, sealpost.first_of_keys FROM PUBLIC;
