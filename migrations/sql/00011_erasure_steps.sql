-- +goose Up
SET LOCAL lock_timeout = '100ms';

-- Set once the space's rows are gone, and only PostgreSQL's samples of them may remain.
ALTER TABLE sealpost.erasures ADD COLUMN emptied boolean NOT NULL DEFAULT false;
