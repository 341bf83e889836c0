-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- The pending deliveries of a subscription that is ordered by key, sorted by key. These three tables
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

-- How far key_queue has come. It has the deliveries up to new_through. After a change, those from redo_from
-- to redo_to are gone through again: the retries, of which an old one may be pending again, and the turns
-- that lie ahead, of which one may have lost its delivery.
CREATE TABLE sealpost.key_cursors (
    subscription_id bigint PRIMARY KEY,
    version         bigint NOT NULL, -- the lane's
    new_through     bigint NOT NULL,
    redo_from       bigint NOT NULL,
    redo_to         bigint NOT NULL,
    retries_through bigint,          -- null once they are done
    turns_through   timestamptz,     -- likewise
    turn_seq        bigint NOT NULL
) WITH (fillfactor = 50);

-- The deliveries that a version of a lane has changed. A version without a row may have changed any.
CREATE TABLE sealpost.key_changes (
    subscription_id bigint NOT NULL REFERENCES sealpost.key_cursors ON DELETE CASCADE,
    version         bigint NOT NULL,
    from_seq        bigint NOT NULL,
    to_seq          bigint NOT NULL,
    PRIMARY KEY (subscription_id, version)
);

CREATE FUNCTION sealpost.key_of(e sealpost.events) RETURNS bigint LANGUAGE sql IMMUTABLE
AS $$ SELECT hashtextextended(coalesce(e.ordering_key, e.account, e.id::text), 0) $$;

-- Does a page of each kind of work on key_queue, and says if more may be left. If key_queue is not complete,
-- through is the last number up to which it is.
-- +goose StatementBegin
CREATE FUNCTION sealpost.sort_by_key(space bigint, lane bigint, OUT through bigint, OUT more boolean) LANGUAGE plpgsql AS $$
DECLARE
    page_size CONSTANT integer := 1000;
    present bigint := (SELECT version FROM sealpost.lanes WHERE subscription_id = lane);
    stored  sealpost.key_cursors;
    done    sealpost.key_cursors;
    known   boolean;
    added   integer;
    first   bigint;
    last    bigint;
BEGIN
    SELECT * INTO stored FROM sealpost.key_cursors WHERE subscription_id = lane;
    done := stored;
    IF NOT FOUND THEN
        done := ROW(lane, present, 0, 0, 0, NULL, NULL, 0);
    ELSIF done.version <> present THEN
        WITH told AS (DELETE FROM sealpost.key_changes WHERE subscription_id = lane AND version <= present RETURNING *)
        SELECT count(*) = present - done.version, min(from_seq), max(to_seq) INTO known, first, last FROM told WHERE version > done.version;
        IF NOT known THEN
            first := 0;
            last := done.new_through;
        END IF;
        IF done.retries_through IS NULL AND done.turns_through IS NULL THEN
            done.redo_from := first;
            done.redo_to := last;
        END IF;
        done := ROW(lane, present, done.new_through, least(done.redo_from, first), least(greatest(done.redo_to, last), done.new_through),
            least(done.retries_through, first - 1), now(), 0);
    END IF;

    IF done.turns_through IS NOT NULL THEN
        WITH page AS MATERIALIZED (
            SELECT key, seq, event_id, turn_at FROM sealpost.key_queue
            WHERE subscription_id = lane AND turn_at IS NOT NULL AND (turn_at, seq) > (done.turns_through, done.turn_seq)
                AND seq BETWEEN done.redo_from AND done.redo_to
            ORDER BY turn_at, seq LIMIT page_size),
        freed AS (
            UPDATE sealpost.key_queue k SET turn_at = '-infinity' FROM page
            WHERE k.subscription_id = ANY (ARRAY[lane]) AND k.key = page.key AND k.seq = page.seq AND (
                SELECT true FROM sealpost.queue q WHERE q.space_id = space AND q.event_id = page.event_id AND q.subscription_id = lane) IS NULL)
        SELECT turn_at, seq INTO done.turns_through, last FROM page OFFSET page_size - 1;
        done.turn_seq := coalesce(last, 0);
    END IF;

    WITH page AS MATERIALIZED (
        SELECT seq, event_id, next_attempt_at,
            (SELECT sealpost.key_of(e) FROM sealpost.events e WHERE e.space_id = space AND e.id = event_id) AS key
        FROM (
            (SELECT seq, event_id, next_attempt_at FROM sealpost.queue
                WHERE subscription_id = lane AND next_attempt_at IS NULL AND seq > done.new_through ORDER BY seq LIMIT page_size)
            UNION ALL
            (SELECT seq, event_id, next_attempt_at FROM sealpost.queue
                WHERE subscription_id = lane AND next_attempt_at IS NOT NULL AND seq > done.new_through ORDER BY seq LIMIT page_size)
            UNION ALL
            (SELECT seq, event_id, next_attempt_at FROM sealpost.queue
                WHERE subscription_id = lane AND next_attempt_at IS NOT NULL AND seq > done.retries_through AND seq <= done.redo_to
                ORDER BY seq LIMIT page_size)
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

    through := CASE WHEN added = page_size THEN last END;
    done.new_through := greatest(done.new_through, last);
    done.retries_through := CASE WHEN done.retries_through IS NOT NULL AND through < done.redo_to THEN through END;
    more := through IS NOT NULL OR done.turns_through IS NOT NULL;
    IF stored.version IS NULL THEN
        INSERT INTO sealpost.key_cursors SELECT done.*;
    ELSIF done IS DISTINCT FROM stored THEN
        UPDATE sealpost.key_cursors
        SET version = present, new_through = done.new_through, redo_from = done.redo_from, redo_to = done.redo_to,
            retries_through = done.retries_through, turns_through = done.turns_through, turn_seq = done.turn_seq
        WHERE subscription_id = lane;
    END IF;
END $$;
-- +goose StatementEnd

-- Returns about as many due deliveries as are wanted, each the first of its key and none of a busy key.
-- They are the oldest, or else those retried by hand and the newest.
-- A last row without a seq says in next_attempt_at when to ask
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
    more     boolean;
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
    SELECT * INTO through, more FROM sealpost.sort_by_key(space, lane);

    WHILE mended AND mends > 0 LOOP
        mended := false;
        IF newest THEN
            turns := ARRAY(
                (SELECT k FROM (SELECT seq, event_id FROM sealpost.queue WHERE subscription_id = lane AND urgent ORDER BY seq LIMIT wanted) q,
                    LATERAL (SELECT sealpost.key_of(e) AS hash FROM sealpost.events e WHERE space_id = space AND id = q.event_id OFFSET 0) e,
                    LATERAL (
                        SELECT k FROM sealpost.key_queue k WHERE subscription_id = lane AND key = hash AND seq = q.seq
                            AND turn_at <= now() AND (seq > through) IS NOT TRUE AND key <> ALL (busy) OFFSET 0) found)
                UNION ALL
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
    next_attempt_at := CASE WHEN mended OR more THEN now() ELSE (
        SELECT turn_at FROM sealpost.key_queue WHERE subscription_id = lane AND turn_at > now() ORDER BY turn_at LIMIT 1) END;
    RETURN NEXT;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION sealpost.key_of, sealpost.sort_by_key, sealpost.first_of_keys FROM PUBLIC;
