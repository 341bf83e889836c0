-- +goose Up

CREATE TABLE sealpost.tenants (
    id         text COLLATE "C" PRIMARY KEY,
    name       text NOT NULL DEFAULT '',
    plan       text NOT NULL DEFAULT 'starter',
    status     text NOT NULL DEFAULT 'active' CHECK (status IN ('active', 'suspended')),
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX tenants_newest ON sealpost.tenants (created_at, id);

-- One environment of one tenant. A publish and a change to a subscription both lock this row
-- until they commit, which puts them in one order.
CREATE TABLE sealpost.spaces (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    tenant_id   text COLLATE "C" NOT NULL REFERENCES sealpost.tenants ON DELETE CASCADE,
    environment text NOT NULL CHECK (environment IN ('live', 'test')),
    seq         bigint NOT NULL DEFAULT 0, -- the number of its newest event
    version     bigint NOT NULL DEFAULT 0, -- grows with each change to its subscriptions
    UNIQUE (tenant_id, environment)
) WITH (fillfactor = 50);

INSERT INTO sealpost.tenants (id, name, plan) VALUES ('operator', 'Operator', 'enterprise');
INSERT INTO sealpost.spaces (tenant_id, environment) VALUES ('operator', 'live'), ('operator', 'test');
