-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- The rule of package eventname. The ranges are Unicode's control, format, private-use and separator
-- characters, apart from the space.
-- +goose StatementBegin
CREATE FUNCTION sealpost.is_event_name(name text) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(length(name) BETWEEN 1 AND 200 AND name COLLATE "C" !~ (E'^ | $|[*\\u0001-\\u001f\\u007f-\\u00a0\\u00ad'
        '\\u0600-\\u0605\\u061c\\u06dd\\u070f\\u0890\\u0891\\u08e2\\u1680\\u180e\\u2000-\\u200f\\u2028-\\u202f\\u205f-\\u2064'
        '\\u2066-\\u206f\\u3000\\ue000-\\uf8ff\\ufeff\\ufff9-\\ufffb\\U000110bd\\U000110cd\\U00013430-\\U0001343f'
        '\\U0001bca0-\\U0001bca3\\U0001d173-\\U0001d17a\\U000e0001\\U000e0020-\\U000e007f'
        '\\U000f0000-\\U000ffffd\\U00100000-\\U0010fffd]'), false)
$$;
-- +goose StatementEnd

-- Setting this sequence is the cheapest write there is, and waits for no lock. A transaction that has
-- done so commits only once the synchronous standby has it, and so all that came before it.
CREATE SEQUENCE sealpost.write_probe;

-- Gives an idempotency key to a new event and returns null, or returns the earlier event that has the
-- key and the same content.
-- +goose StatementBegin
CREATE FUNCTION sealpost.claim_key(space bigint, claim text, new_id uuid, content bytea) RETURNS uuid
LANGUAGE plpgsql AS $$
DECLARE
    earlier sealpost.idempotency_keys;
BEGIN
    LOOP -- goes round again only if retention took the earlier event meanwhile
        INSERT INTO sealpost.idempotency_keys (space_id, key, event_id, digest)
        VALUES (space, claim, new_id, content) ON CONFLICT DO NOTHING;
        IF FOUND THEN
            RETURN NULL;
        END IF;
        SELECT * INTO earlier FROM sealpost.idempotency_keys k WHERE k.space_id = space AND k.key = claim COLLATE "C";
        IF earlier.digest = content THEN
            PERFORM setval('sealpost.write_probe', 1); -- the standby may lack the earlier commit
            RETURN earlier.event_id;
        ELSIF FOUND THEN
            RAISE 'idempotency_key: was used for an event with other content' USING ERRCODE = 'unique_violation';
        END IF;
    END LOOP;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION sealpost.is_event_name, sealpost.claim_key FROM PUBLIC;

-- These functions run in the application's transaction, so they use assignments where they can: unlike
-- a query or PERFORM, an assignment starts no executor.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.check_data(data text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    limits sealpost.publish_limits;
    parsed json;
    cause  text;
BEGIN
    SELECT * INTO limits FROM sealpost.publish_limits;
    IF octet_length(data) > limits.max_data_bytes THEN
        RAISE 'data: is larger than % bytes', limits.max_data_bytes USING ERRCODE = 'program_limit_exceeded';
    END IF;
    -- Few brackets cannot be deep. Otherwise: drop the strings, keep the brackets, and add them up.
    IF octet_length(data) - octet_length(replace(replace(data, '[', ''), '{', '')) > limits.max_data_depth THEN
        IF EXISTS (
            SELECT FROM (
                SELECT sum(CASE WHEN bracket IN ('[', '{') THEN 1 ELSE -1 END) OVER (ORDER BY n) AS depth
                FROM string_to_table(regexp_replace(data, E'"(?:[^"\\\\]|\\\\.)*"|[^][{}"]+', '', 'g'), NULL)
                    WITH ORDINALITY AS b (bracket, n)
            ) depths WHERE depth > limits.max_data_depth)
        THEN
            RAISE 'data: is nested more than % levels deep', limits.max_data_depth USING ERRCODE = 'invalid_parameter_value';
        END IF;
    END IF;
    -- This block writes nothing, so it uses up no subtransaction id.
    BEGIN
        parsed := data::json;
    EXCEPTION WHEN invalid_text_representation THEN
        GET STACKED DIAGNOSTICS cause = PG_EXCEPTION_DETAIL;
        RAISE 'data: is not valid JSON: %', left(cause, 200) USING ERRCODE = 'invalid_text_representation';
    END;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.format_event_id(id uuid) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    bits   bit(130) := B'00' || ('x' || encode(uuid_send(id), 'hex'))::bit(128);
    result text := 'evt_';
BEGIN
    FOR i IN 1..130 BY 5 LOOP
        result := result || substr('0123456789abcdefghjkmnpqrstvwxyz', substring(bits FROM i FOR 5)::int + 1, 1);
    END LOOP;
    RETURN result;
END $$;
-- +goose StatementEnd

-- Replacing the function, unlike dropping it, keeps its grants.
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION sealpost.publish(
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
    earlier uuid;
    done    text;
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
    ELSIF NOT sealpost.is_event_name(event) THEN
        RAISE 'event: a name is 1 to 200 printable characters other than *, with no outer spaces'
            USING ERRCODE = 'invalid_parameter_value';
    ELSIF btrim(account, E' \t\r\n') = '' OR length(account) > 200 THEN
        RAISE 'account: must be 1 to 200 characters and not blank, or NULL' USING ERRCODE = 'invalid_parameter_value';
    ELSIF length(claim) > 255 THEN
        RAISE 'idempotency_key: is longer than 255 characters' USING ERRCODE = 'invalid_parameter_value';
    ELSIF env NOT IN ('live', 'test') THEN
        RAISE 'environment: must be live or test' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    done := sealpost.check_data(body);
    bytes := convert_to(body, 'UTF8');

    SELECT p.id INTO space FROM sealpost.spaces p WHERE p.tenant_id = tenant COLLATE "C" AND p.environment = env;
    IF space IS NULL THEN
        RAISE 'tenant: there is no tenant %', quote_nullable(tenant) USING ERRCODE = 'foreign_key_violation';
    END IF;

    claim := nullif(claim, '');
    IF claim IS NOT NULL THEN
        earlier := sealpost.claim_key(space, claim, new_id, sha256(convert_to(event, 'UTF8') || decode('00', 'hex')
            || convert_to(coalesce(account, ''), 'UTF8') || decode('00', 'hex') || bytes));
        IF earlier IS NOT NULL THEN
            RETURN sealpost.format_event_id(earlier);
        END IF;
    END IF;

    done := sealpost.add_to_outbox(space, new_id, event, bytes, account, claim);
    RETURN sealpost.format_event_id(new_id);
END $$;
-- +goose StatementEnd
