// Calls every route of a real node with an operator key. RECEIVER answers 204.
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";

import { AuthenticationError, Client, ConflictError, NotFoundError, RawJSON } from "sealpost/client";

const { SEALPOST_URL: url, SEALPOST_API_KEY: apiKey, RECEIVER, DATA } = process.env;

async function all(items, name = "id") {
  const list = [];
  for await (const item of items) list.push(item[name]);
  return list;
}

const operator = new Client({ url, apiKey });
assert.equal((await operator.checkHealth()).status, "ok");
assert.equal((await operator.checkReadiness()).status, "ok");
assert.equal((await operator.getOpenAPI()).openapi, "3.1.0");

assert.equal((await operator.putTenant("auth0|1", { plan: "enterprise" })).plan, "enterprise");
assert.equal((await operator.getTenant("auth0|1")).status, "active");
assert.deepEqual(await all(operator.listTenants()), ["auth0|1", "operator"]);
const client = operator.forTenant("auth0|1");
assert.equal((await client.sandbox().getCaller()).environment, "test");

assert.deepEqual((await operator.putEventType("orders/create", { example: { id: 2n ** 60n } })).example, { id: 2n ** 60n });
assert.deepEqual(await all(operator.listEventTypes(), "name"), ["orders/create"]);

const key = await client.createKey({ name: "reader", scopes: ["events:read"], expires_at: new Date(Date.now() + 3_600_000) });
const reader = new Client({ url, apiKey: key.key });
await assert.rejects(reader.getCaller({ require: ["events:read", "keys:read"] }), { name: "ForbiddenError", requiredScope: "keys:read" });
const rotated = await client.rotateKey(key.id, { grace_seconds: 0 });
await assert.rejects(reader.getCaller(), AuthenticationError);
await client.revokeKey(rotated.id);
assert.equal((await client.getKey(rotated.id)).status, "revoked");
assert.deepEqual(await all(client.listKeys()), [rotated.id, key.id]);

const { id, secret } = await client.createWebhook({ url: RECEIVER, events: ["*"], filter: "true" });
assert.equal((await client.getWebhookSecret(id)).secret, secret);
assert.notEqual((await client.rotateWebhookSecret(id)).secret, secret);
await client.deleteOldWebhookSecrets(id);
const ping = await client.testWebhook(id, { event: "orders/create" });
assert.equal((await client.getDelivery(ping.id)).attempts[0].response_status, 204);
const changed = await client.updateWebhook(id, { ...(await client.getWebhook(id)), status: "paused", filter: null });
assert.deepEqual([changed.status, changed.filter, changed.old_secrets], ["paused", null, []]);
assert.deepEqual(await all(client.listWebhooks()), [id]);
await assert.rejects(client.updateWebhook(id, { max_in_flight: 0 }), { code: "INVALID_REQUEST", field: "max_in_flight" });

const transform = "function handler(webhook) { webhook.payload = webhook.payload.data; return webhook }";
assert.equal((await client.tryTransform({ transform, event: "a", data: [9007199254740993n] })).body, "[9007199254740993]");
const shaped = await client.updateWebhook(id, {
  transform,
  format: "cloudevents",
  signatures: [{ scheme: "ed25519" }],
  oauth2: { token_url: RECEIVER, client_id: "a", client_secret: "client secret" },
});
assert.deepEqual([shaped.public_key.slice(0, 5), shaped.oauth2.client_secret], ["whpk_", "********"]);
const batched = await client.updateWebhook(id, { ...shaped, transform: null, batch: { max_events: 5 } });
assert.deepEqual([batched.batch.max_events, batched.public_key, batched.tls], [5, shaped.public_key, null]);

// The stream starts from now, so the event is published once it has connected.
const exact = `[\r\n${DATA}\n]`;
const own = { event: "a", data: new RawJSON(exact), id: " é7 ", account: "eu", ordering_key: "k", tags: ["x", "y"] };
let publishing, streamed;
for await (streamed of client.stream({ onConnect: () => (publishing ??= client.publish(own)) })) break;
const receipt = await publishing;
assert.deepEqual([streamed.id, streamed.raw_data, receipt.repeated], [receipt.id, exact, false]);
const stored = await client.getEvent(receipt.id);
assert.deepEqual([stored.raw_data, stored.data[0].id], [exact, 9007199254740993n]);

// A publisher without this client, which sends only the id, repeats the same event.
const plain = await fetch(`${url}/v1/events`, {
  method: "POST",
  headers: { "X-API-Key": apiKey, "X-Tenant": "auth0|1" },
  body: `${JSON.stringify({ ...own, data: undefined }).slice(0, -1)},"data":${exact}}`,
});
assert.equal((await plain.json()).id, receipt.id);

const more = Array.from({ length: 260 }, (_, i) => ({ event: "b", data: i, idempotency_key: `b${i}` }));
const receipts = await client.publishBatch([stored, own, ...more]);
assert.deepEqual(receipts.slice(0, 3).map((one) => one.repeated), [false, true, false]);
await assert.rejects(client.publish({ ...more[0], data: "other" }), ConflictError);
assert.equal((await all(client.listEvents({ event: "b" }))).length, 260);
assert.deepEqual((await all(client.feed({ cursor: streamed.cursor }), "data")).map((events) => events.length), [250, 11, 0]);

const [waiting] = (await client.listWebhookDeliveries(id, { idempotency_key: "b0" }).page({ limit: 1 })).data;
assert.equal(waiting.event_id, receipts[2].id);
assert.equal((await all(client.listDeliveries({ tag: "x", since: new Date(0) }))).length, 2);
assert.equal(JSON.parse(await text(client.exportDeliveries({ format: "jsonl", idempotency_key: "b0" }))).id, waiting.id);
assert.equal((await client.getWebhookStats(id)).backlog, 262);
assert.equal((await client.retryDelivery(waiting.id)).status, "pending");
assert.match((await client.cancelDeliveries(id)).until, /^\d{4}-/);
const replay = await client.replayDeliveries(id, { since: "2026-01-01", statuses: ["failed"] });
assert.equal((await client.getReplay(replay.id)).webhook_id, id);

assert.match((await client.createPortalLink({ user: "ann" })).url, /\/console/);
await client.endPortalSessions({ user: "ann" });
assert.ok(Array.isArray((await client.listRequests().page()).data));

await client.deleteEvent(receipt.id);
await assert.rejects(client.getEvent(receipt.id), NotFoundError);
await client.deleteWebhook(id);
await operator.deleteEventType("orders/create");
await operator.deleteTenant("auth0|1");
assert.deepEqual([await all(operator.listTenants()), await all(operator.listEventTypes())], [["operator"], []]);
