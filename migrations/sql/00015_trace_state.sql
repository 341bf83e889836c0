-- +goose Up
SET LOCAL lock_timeout = '100ms';

ALTER TABLE sealpost.events ADD COLUMN trace_state text, ALTER trace_state SET STATISTICS 0;
