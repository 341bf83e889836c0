// Package e2e has only tests. They run the real binary as an operator would: several nodes,
// signals, a database that crashes, PgBouncer and backups.
package e2e
