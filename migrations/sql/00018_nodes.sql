-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- A node that sends. While it has a row here, no other node ends its leases. Nodes of data format 1
-- have none, and their leases end at wake_at.
CREATE TABLE sealpost.nodes (
    id             bigint PRIMARY KEY, -- as in lanes.holder
    beats          bigint NOT NULL DEFAULT 0, -- the other nodes remove the row once this stands still
    seen_at        timestamptz NOT NULL DEFAULT now(),
    witness        integer, -- the server's process for a connection that ends when the node dies
    server_started timestamptz -- tells which server that process was in
) WITH (fillfactor = 10);

-- The count of wake-ups at which the lane was last known to have nothing pending. The publish that
-- makes the next wake-up knows all of the lane's deliveries, and its node can send them without a read.
ALTER TABLE sealpost.lanes ADD COLUMN empty_at bigint;

-- Gives each lane a job, ending its lease if it has one. The holder may have started an attempt just
-- now without saving that, so the next one counts its rate limit from here. The sweep of data format 1
-- knows nothing of sealpost.nodes, so the lanes of living nodes are spared here.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.enqueue_lanes(ids bigint[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    UPDATE sealpost.lanes
    SET lease = NULL, holder = NULL, wake_at = now() + interval '3 seconds',
        state = CASE WHEN lease IS NULL THEN state ELSE state || jsonb_build_object('started_at', now()) END,
        job_id = sealpost.enqueue('lane', CASE WHEN slow THEN 'slow_lanes' ELSE 'lanes' END, subscription_id)
    WHERE subscription_id = ANY (ids)
        AND (holder IS NULL OR (SELECT seen_at > now() - interval '15 seconds' FROM sealpost.nodes WHERE id = holder) IS NOT TRUE);
END $$;
-- +goose StatementEnd
