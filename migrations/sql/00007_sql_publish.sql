-- +goose Up

-- Events published in SQL, until a job fans them out.
CREATE TABLE sealpost.outbox (
    space_id        bigint NOT NULL,
    id              bigint GENERATED ALWAYS AS IDENTITY,
    created_at      timestamptz NOT NULL DEFAULT clock_timestamp(),
    event_id        uuid NOT NULL,
    name            text NOT NULL,
    account         text,
    idempotency_key text,
    data            bytea NOT NULL,
    PRIMARY KEY (space_id, id)
) WITH (vacuum_truncate = false);
ALTER TABLE sealpost.outbox ALTER data SET STORAGE EXTERNAL;

-- The limits of the node that started last, for sealpost.publish.
CREATE TABLE sealpost.publish_limits (
    singleton      boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    max_data_bytes integer NOT NULL,
    max_data_depth integer NOT NULL
);
INSERT INTO sealpost.publish_limits VALUES (true, 1048576, 500);

-- A version 7 UUID whose 12 bits after the milliseconds hold their fraction, as in the Go code.
-- +goose StatementBegin
CREATE FUNCTION sealpost.new_event_id() RETURNS uuid LANGUAGE plpgsql AS $$
DECLARE
    micros bigint := extract(epoch FROM clock_timestamp()) * 1000000;
BEGIN
    RETURN encode(int8send((micros / 1000 << 16) | x'7000'::int | (micros % 1000 * 1000 >> 8))
        || substring(uuid_send(gen_random_uuid()) FROM 9), 'hex');
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION sealpost.format_event_id(id uuid) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    bits bit(130) := B'00' || ('x' || encode(uuid_send(id), 'hex'))::bit(128);
BEGIN
    RETURN (SELECT 'evt_' || string_agg(
            substr('0123456789abcdefghjkmnpqrstvwxyz', substring(bits FROM i FOR 5)::int + 1, 1), '' ORDER BY i)
        FROM generate_series(1, 130, 5) i);
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION sealpost.check_data(data text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    limits sealpost.publish_limits;
    cause  text;
BEGIN
    SELECT * INTO limits FROM sealpost.publish_limits;
    IF octet_length(data) > limits.max_data_bytes THEN
        RAISE 'data: is larger than % bytes', limits.max_data_bytes USING ERRCODE = 'program_limit_exceeded';
    END IF;
    -- Few brackets cannot be deep. Otherwise: drop the strings, keep the brackets, and add them up.
    IF octet_length(data) - octet_length(replace(replace(data, '[', ''), '{', '')) > limits.max_data_depth
        AND EXISTS (
            SELECT FROM (
                SELECT sum(CASE WHEN bracket IN ('[', '{') THEN 1 ELSE -1 END) OVER (ORDER BY n) AS depth
                FROM string_to_table(regexp_replace(data, E'"(?:[^"\\\\]|\\\\.)*"|[^][{}"]+', '', 'g'), NULL)
                    WITH ORDINALITY AS b (bracket, n)
            ) depths WHERE depth > limits.max_data_depth)
    THEN
        RAISE 'data: is nested more than % levels deep', limits.max_data_depth USING ERRCODE = 'invalid_parameter_value';
    END IF;
    -- This block writes nothing, so it uses up no subtransaction id.
    BEGIN
        PERFORM data::json;
    EXCEPTION WHEN invalid_text_representation THEN
        GET STACKED DIAGNOSTICS cause = PG_EXCEPTION_DETAIL;
        RAISE 'data: is not valid JSON: %', left(cause, 200) USING ERRCODE = 'invalid_text_representation';
    END;
END $$;
-- +goose StatementEnd

-- Adds a checked event to the outbox. A transaction needs one job for each space it publishes in.
-- +goose StatementBegin
CREATE FUNCTION sealpost.add_to_outbox(space bigint, id uuid, event text, data bytea, account text, key text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    mark text := space || '/' || pg_current_xact_id();
BEGIN
    INSERT INTO sealpost.outbox (space_id, event_id, name, account, idempotency_key, data)
    VALUES (space, id, event, account, key, data);
    IF current_setting('sealpost.outbox_job', true) IS DISTINCT FROM mark THEN
        PERFORM sealpost.enqueue('outbox', 'outbox', space), set_config('sealpost.outbox_job', mark, true);
    END IF;
END $$;
-- +goose StatementEnd

-- One function takes text, json and jsonb, so that one GRANT without a signature covers them all.
-- +goose StatementBegin
CREATE FUNCTION sealpost.publish(
    tenant text, event text, data anycompatible,
    account text DEFAULT NULL, idempotency_key text DEFAULT NULL, environment text DEFAULT 'live'
) RETURNS text LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    env     text := CASE lower(environment) WHEN 'sandbox' THEN 'test' ELSE lower(coalesce(environment, 'live')) END;
    claim   text := btrim(idempotency_key, E' \t\r\n');
    new_id  uuid := sealpost.new_event_id();
    space   bigint;
    body    text;
    bytes   bytea;
    content bytea;
    earlier sealpost.idempotency_keys;
BEGIN
    -- Checked before any cast: a cast from the caller's own type would run with our rights.
    IF pg_typeof(data) <> ALL ('{text,varchar,json,jsonb}'::regtype[]) THEN
        RAISE 'data: must be text, json or jsonb, not %', pg_typeof(data) USING ERRCODE = 'datatype_mismatch';
    END IF;
    body := data::text;
    IF starts_with(body, chr(65279)) THEN -- a byte-order mark
        body := substr(body, 2);
    END IF;
    IF body IS NULL THEN
        RAISE 'data: is required; the JSON value null is written ''null''' USING ERRCODE = 'null_value_not_allowed';
    ELSIF event IS NULL OR length(event) > 200 OR event COLLATE "C" !~ '^[A-Za-z0-9_:.-]+$' THEN
        RAISE 'event: a name is 1 to 200 letters, digits and _ - : .' USING ERRCODE = 'invalid_parameter_value';
    ELSIF btrim(account, E' \t\r\n') = '' OR length(account) > 200 THEN
        RAISE 'account: must be 1 to 200 characters and not blank, or NULL' USING ERRCODE = 'invalid_parameter_value';
    ELSIF length(claim) > 255 THEN
        RAISE 'idempotency_key: is longer than 255 characters' USING ERRCODE = 'invalid_parameter_value';
    ELSIF env NOT IN ('live', 'test') THEN
        RAISE 'environment: must be live or test' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    PERFORM sealpost.check_data(body);
    bytes := convert_to(body, 'UTF8');

    SELECT p.id INTO space FROM sealpost.spaces p WHERE p.tenant_id = tenant COLLATE "C" AND p.environment = env;
    IF space IS NULL THEN
        RAISE 'tenant: there is no tenant %', quote_nullable(tenant) USING ERRCODE = 'foreign_key_violation';
    END IF;

    claim := nullif(claim, '');
    WHILE claim IS NOT NULL LOOP -- goes round again only if retention took the earlier event meanwhile
        content := sha256(convert_to(event, 'UTF8') || decode('00', 'hex')
            || convert_to(coalesce(account, ''), 'UTF8') || decode('00', 'hex') || bytes);
        INSERT INTO sealpost.idempotency_keys (space_id, key, event_id, digest)
        VALUES (space, claim, new_id, content) ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
        SELECT * INTO earlier FROM sealpost.idempotency_keys k WHERE k.space_id = space AND k.key = claim COLLATE "C";
        IF earlier.digest = content THEN
            RETURN sealpost.format_event_id(earlier.event_id);
        ELSIF FOUND THEN
            RAISE 'idempotency_key: was used for an event with other content' USING ERRCODE = 'unique_violation';
        END IF;
    END LOOP;

    PERFORM sealpost.add_to_outbox(space, new_id, event, bytes, account, claim);
    RETURN sealpost.format_event_id(new_id);
END $$;
-- +goose StatementEnd

-- Anyone may name things in the schema, and nobody may use one until granted.
REVOKE ALL ON ALL FUNCTIONS IN SCHEMA sealpost FROM PUBLIC;
GRANT USAGE ON SCHEMA sealpost TO PUBLIC;
