// Publishes DATA in a transaction that rolls back and in one that commits, and prints the ids of the committed.
import assert from "node:assert/strict";

import pg from "pg";
import { publish, RawJSON } from "sealpost/outbox";

const data = new RawJSON(process.env.DATA);
const event = { tenant: "acme", event: "a", data, account: "eu", ordering_key: "k", tags: ['a,"b}', "100%"] };

const pool = new pg.Pool();
const tx = await pool.connect();
await tx.query("BEGIN");
await publish(tx, event);
await tx.query("ROLLBACK");

await tx.query("BEGIN");
const id = await publish(tx, { ...event, idempotency_key: "node", environment: "live" });
assert.equal(await publish(tx, { ...event, idempotency_key: "node", environment: null }), id);
// None of these reaches the database, so the transaction goes on.
await assert.rejects(publish(pool, event), /outside your transaction/);
await assert.rejects(publish(tx, { ...event, idempotencyKey: "k" }), /idempotencyKey: is no field/);
await assert.rejects(publish(tx, { ...event, data: undefined }), /data: is required/);
await assert.rejects(publish(tx, { ...event, tags: ["\ud800"] }), /tags: holds half/);
await tx.query("COMMIT");

await assert.rejects(publish(tx, { ...event, tenant: undefined }), /tenant: there is no tenant/);
tx.release();
await pool.end();
console.log(JSON.stringify([id]));
