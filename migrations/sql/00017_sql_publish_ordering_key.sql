-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- PostgreSQL cannot add an argument to a function. An overload would break the GRANT that names no
-- signature. Dropping the function would fail for a view that calls it, and would fail the statements
-- that are calling it just then, since both hold its OID. So a migration that adds an argument renames
-- sealpost.publish, creates the new one, and calls this with the new name of the old one.
--
-- The new function gets the old one's owner and exactly its grants. The old one then only calls the new
-- one, with its caller's rights, so that revoking sealpost.publish shuts both.
-- +goose StatementBegin
CREATE PROCEDURE sealpost.hand_over_publish(former regproc) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    successor regproc := 'sealpost.publish'::text;
    was       pg_proc;
    item      record;
BEGIN
    SELECT * INTO STRICT was FROM pg_proc WHERE oid = former;
    EXECUTE format('ALTER FUNCTION %s OWNER TO %s', successor, was.proowner::regrole);
    FOR item IN -- PUBLIC, the owner, and whoever has a default privilege
        SELECT grantee FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner))) WHERE oid = successor
    LOOP
        EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s', successor, coalesce(nullif(item.grantee, 0)::regrole::text, 'PUBLIC'));
    END LOOP;
    FOR item IN SELECT grantee, is_grantable FROM aclexplode(coalesce(was.proacl, acldefault('f', was.proowner))) LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s %s', successor, coalesce(nullif(item.grantee, 0)::regrole::text, 'PUBLIC'),
            CASE WHEN item.is_grantable THEN 'WITH GRANT OPTION' END);
    END LOOP;

    -- It must stay in PL/pgSQL: a running statement reads the new body with the handler that it has.
    EXECUTE format('CREATE OR REPLACE FUNCTION %s(%s) RETURNS text LANGUAGE plpgsql SECURITY INVOKER AS %L',
        former, pg_get_function_arguments(former),
        (SELECT 'BEGIN RETURN sealpost.publish(' || string_agg('$' || n, ', ' ORDER BY n) || '); END' FROM generate_series(1, was.pronargs) n));
END $$;
-- +goose StatementEnd

REVOKE ALL ON PROCEDURE sealpost.hand_over_publish FROM PUBLIC;

ALTER FUNCTION sealpost.publish RENAME TO publish_v1;

-- It runs in the application's transaction, so it uses assignments where it can: unlike a query or
-- PERFORM, an assignment starts no executor.
-- +goose StatementBegin
CREATE FUNCTION sealpost.publish(
    tenant text, event text, data anycompatible,
    account text DEFAULT NULL, idempotency_key text DEFAULT NULL, environment text DEFAULT 'live',
    ordering_key text DEFAULT NULL, tags text[] DEFAULT NULL
) RETURNS text LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    env     text := CASE lower(environment) WHEN 'sandbox' THEN 'test' ELSE lower(coalesce(environment, 'live')) END;
    claim   text := nullif(btrim(idempotency_key, E' \t\r\n'), '');
    new_id  uuid := sealpost.new_event_id();
    space   bigint;
    body    text;
    bytes   bytea;
    earlier uuid;
    cleaned text[];
    tag     text;
    tagged  bytea := '';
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
    ELSIF btrim(ordering_key, E' \t\r\n') = '' OR length(ordering_key) > 200 THEN
        RAISE 'ordering_key: must be 1 to 200 characters and not blank, or NULL' USING ERRCODE = 'invalid_parameter_value';
    ELSIF length(claim) > 255 THEN
        RAISE 'idempotency_key: is longer than 255 characters' USING ERRCODE = 'invalid_parameter_value';
    ELSIF env NOT IN ('live', 'test') THEN
        RAISE 'environment: must be live or test' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    IF cardinality(tags) > 10 THEN
        RAISE 'tags: holds more than 10 tags' USING ERRCODE = 'invalid_parameter_value';
    ELSIF tags IS NOT NULL THEN
        FOREACH tag IN ARRAY tags LOOP
            tag := btrim(tag, E' \t\r\n');
            IF (length(tag) BETWEEN 1 AND 128) IS NOT TRUE THEN
                RAISE 'tags: a tag is 1 to 128 characters, and not blank or NULL' USING ERRCODE = 'invalid_parameter_value';
            ELSIF (tag COLLATE "C" = ANY (cleaned)) IS NOT TRUE THEN
                cleaned := cleaned || tag;
                tagged := tagged || decode('0000', 'hex') || convert_to(tag, 'UTF8');
            END IF;
        END LOOP;
    END IF;
    done := sealpost.check_data(body);
    bytes := convert_to(body, 'UTF8');

    SELECT p.id INTO space FROM sealpost.spaces p WHERE p.tenant_id = tenant COLLATE "C" AND p.environment = env;
    IF space IS NULL THEN
        RAISE 'tenant: there is no tenant %', quote_nullable(tenant) USING ERRCODE = 'foreign_key_violation';
    END IF;

    IF claim IS NOT NULL THEN -- the digest is the one in delivery/internal/publish/idempotency.go
        earlier := sealpost.claim_key(space, claim, new_id, sha256(convert_to(event, 'UTF8') || decode('00', 'hex')
            || convert_to(coalesce(account, ''), 'UTF8') || decode('00', 'hex') || bytes
            || coalesce(decode('00', 'hex') || convert_to(ordering_key, 'UTF8'), '') || tagged));
        IF earlier IS NOT NULL THEN
            RETURN sealpost.format_event_id(earlier);
        END IF;
    END IF;

    INSERT INTO sealpost.outbox (space_id, event_id, name, account, idempotency_key, ordering_key, tags, data)
    VALUES (space, new_id, event, account, claim, ordering_key, cleaned, bytes);
    RETURN sealpost.format_event_id(new_id);
END $$;
-- +goose StatementEnd

CALL sealpost.hand_over_publish('sealpost.publish_v1');
