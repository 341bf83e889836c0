-- +goose Up

-- A lane is idle, queued (job_id is set) or held (lease is set). In each state wake_at is when the
-- sweep must step in: the next work is due, the job may be lost, or the lease runs out.
CREATE TABLE sealpost.lanes (
    subscription_id bigint PRIMARY KEY REFERENCES sealpost.subscriptions ON DELETE CASCADE,
    wakes           bigint NOT NULL DEFAULT 0, -- a holder can release only if it has seen the last
    version         bigint NOT NULL DEFAULT 0, -- grows when what the holder has read is outdated
    job_id          bigint,
    lease           bigint, -- a fencing token from sealpost.leases
    holder          bigint, -- the node with the lease
    wake_at         timestamptz,
    slow            boolean NOT NULL DEFAULT false, -- its jobs go to the queue for slow lanes
    state           jsonb NOT NULL DEFAULT '{}' -- window, pacing and circuit breaker
) WITH (fillfactor = 50, vacuum_truncate = false);
CREATE INDEX lanes_wake_at ON sealpost.lanes (wake_at) WHERE wake_at IS NOT NULL;

CREATE SEQUENCE sealpost.leases;

-- Inserts a River job. It is never retried: what it serves is in our own tables, and a sweep
-- queues another if it is lost.
-- +goose StatementBegin
CREATE FUNCTION sealpost.enqueue(job_kind text, job_queue text, subject bigint) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    job bigint;
BEGIN
    INSERT INTO sealpost.river_job (kind, queue, args, max_attempts)
    VALUES (job_kind, job_queue, jsonb_build_object('id', subject), 1)
    RETURNING id INTO job;
    PERFORM pg_notify('sealpost.river_insert', '{"queue":"' || job_queue || '"}');
    RETURN job;
END $$;
-- +goose StatementEnd

-- Gives each lane a job, ending its lease if it has one.
-- +goose StatementBegin
CREATE FUNCTION sealpost.enqueue_lanes(ids bigint[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    UPDATE sealpost.lanes
    SET lease = NULL, holder = NULL, wake_at = now() + interval '5 seconds',
        job_id = sealpost.enqueue('lane', CASE WHEN slow THEN 'slow_lanes' ELSE 'lanes' END, subscription_id)
    WHERE subscription_id = ANY (ids);
END $$;
-- +goose StatementEnd

-- Says that these lanes have work, or, if changed, that their holders must read everything anew.
-- An idle lane gets a job, and a holder gets a notification unless it is the calling node.
-- The index scan locks the rows in id order, so callers cannot deadlock.
-- +goose StatementBegin
CREATE FUNCTION sealpost.wake_lanes(ids bigint[], changed boolean, caller bigint) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    idle bigint[];
BEGIN
    WITH woken AS (
        UPDATE sealpost.lanes SET wakes = wakes + 1, version = version + changed::int
        WHERE subscription_id = ANY (ids)
        RETURNING subscription_id, lease IS NULL AND job_id IS NULL AS is_idle,
            CASE WHEN holder <> caller THEN
                pg_notify('sealpost.node_' || holder, subscription_id || CASE WHEN changed THEN '!' ELSE '' END)
            END
    )
    SELECT array_agg(subscription_id) INTO idle FROM woken WHERE is_idle;
    IF idle IS NOT NULL THEN
        PERFORM sealpost.enqueue_lanes(idle);
    END IF;
END $$;
-- +goose StatementEnd
