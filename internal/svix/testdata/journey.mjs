// Takes the published package that the argument names through every kind of call, against SERVER_URL.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const { Svix, Webhook, messageInRaw } = await import(process.argv[2]);
const { version } = JSON.parse(readFileSync(`node_modules/${process.argv[2]}/package.json`));
const old = version.startsWith("1.");
const [types, rate, put, putHeaders] = old
  ? ["filterTypes", "rateLimit", "update", "updateHeaders"]
  : ["eventTypes", "throttleRate", "upsert", "setHeaders"];

// Without a URL the SDK would send its token to Svix.
const serverUrl = process.env.SERVER_URL;
assert.match(serverUrl, /^http:\/\/127\.0\.0\.1:\d+$/);
const svix = new Svix(process.env.TOKEN, { serverUrl });

const received = [];
let answer = 200;
const receiver = createServer(async (request, response) => {
  received.push({ body: await text(request), headers: request.headers });
  response.writeHead(answer).end("thanks");
}).listen(0, "127.0.0.1");
await once(receiver, "listening");
const url = `http://127.0.0.1:${receiver.address().port}/hooks`;

async function until(check) {
  for (const end = Date.now() + 60_000; !(await check()); await sleep(20)) {
    assert.ok(Date.now() < end, `gave up waiting for ${check}`);
  }
}

async function next(action) {
  const count = received.length;
  await action();
  await until(() => received.length > count);
  return received[count];
}

function verify(key, { body, headers }) {
  const own = Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith("svix-")));
  new Webhook(key).verify(body, own);
}

async function all(list) {
  const items = [];
  for (let page = { done: false }; !page.done; items.push(...page.data)) {
    page = await list({ limit: 2, iterator: page.iterator });
  }
  return items;
}

const fails = (call, code) => assert.rejects(call, (error) => error.code === code && Boolean(error.body));

await svix.health.get();
const app = await svix.application.create({ name: "Acme", uid: "acme", metadata: { tier: "gold" } });
assert.equal((await svix.application.getOrCreate({ name: "Again", uid: "acme" })).id, app.id);
await fails(svix.application.create({ name: "Again", uid: "acme" }), 409);
await fails(svix.application.create({ name: "Slow", [rate]: 1 }), 422);
for (const name of ["b", "c", "d", "e"]) await svix.application.create({ name });
assert.equal((await svix.application.patch("acme", { name: "A" })).metadata.tier, "gold");
assert.equal((await svix.application[put]("acme", { name: "a", uid: "acme" })).name, "a");
assert.deepEqual((await all((page) => svix.application.list(page))).map((a) => a.name), ["a", "b", "c", "d", "e"]);

const schemas = { 1: { type: "object", required: ["never"], examples: [{ total: 1 }] } };
await svix.eventType.create({ name: "invoice.paid", description: "Paid", schemas });
await svix.eventType[put]("invoice.sent", { description: "Sent" });
await svix.eventType.create({ name: "invoice.void", description: "Void" });
assert.equal((await svix.eventType.patch("invoice.void", { deprecated: true })).deprecated, true);
assert.deepEqual((await svix.eventType.get("invoice.paid")).schemas, schemas);
assert.equal((await all((page) => svix.eventType.list(page))).length, 3);
await svix.eventType.delete("invoice.void");
assert.equal((await svix.eventType.get("invoice.void")).archived, true);

const endpoint = await svix.endpoint.create("acme", { url, uid: "main", [types]: ["invoice.paid"], [rate]: 500 });
assert.deepEqual([endpoint[types], endpoint[rate]], [["invoice.paid"], 500]);
for (const uid of ["second", "third"]) await svix.endpoint[put]("acme", uid, { url, channels: ["unused"] });
assert.equal((await svix.endpoint.patch("acme", "third", { disabled: true })).disabled, true);
assert.deepEqual((await all((page) => svix.endpoint.list("acme", page))).map((e) => e.uid), ["third", "second", "main"]);
await svix.endpoint[putHeaders]("acme", "main", { headers: { "X-One": "1", "X-Two": "2" } });
await svix.endpoint.patchHeaders("acme", "main", { headers: { "X-Three": "3" }, deleteHeaders: ["X-Two"] });
assert.deepEqual((await svix.endpoint.getHeaders("acme", "main")).sensitive, ["X-One", "X-Three"]);
const { key } = await svix.endpoint.getSecret("acme", endpoint.id);

const paid = (n) => ({ eventType: "invoice.paid", eventId: `paid-${n}`, payload: { z: n, a: "é" }, channels: ["eu"] });
let message;
const first = await next(async () => (message = await svix.message.create("acme", paid(1))));
verify(key, first);
assert.deepEqual([first.body, first.headers["svix-id"], first.headers["x-three"]], ['{"z":1,"a":"é"}', message.id, "3"]);
await fails(svix.message.create("acme", paid(1)), 409);
assert.deepEqual((await svix.message.get("acme", "paid-1", { withContent: true })).payload, paid(1).payload);
const big = '{ "id": 12345678901234567890 }';
assert.equal((await next(() => svix.message.create("acme", messageInRaw("invoice.paid", big)))).body, big);

// The SDK repeats a request whose reply is lost, with the idempotency key that it made up.
let tries = 0;
const lossy = new Svix(process.env.TOKEN, {
  serverUrl,
  fetch: async (...request) => {
    const response = await fetch(...request);
    return tries++ === 0 ? new Response("{}", { status: 503 }) : response;
  },
});
await next(() => lossy.message.create("acme", paid(2)));
assert.equal(tries, 2);
assert.deepEqual((await all((page) => svix.message.list("acme", page))).map((m) => m.eventId), ["paid-2", null, "paid-1"]);

const attemptsOf = async (id) => (await svix.messageAttempt.listByMsg("acme", id, { withContent: true })).data;
await until(async () => (await attemptsOf("paid-1")).length === 1);
assert.equal((await next(() => svix.messageAttempt.resend("acme", "paid-1", "main"))).headers["svix-id"], message.id);
await until(async () => (await attemptsOf("paid-1")).length === 2);
const [resent] = await attemptsOf("paid-1");
assert.deepEqual([resent.statusText, resent.triggerType, resent.response, resent.url], ["success", 1, "thanks", url]);
await svix.messageAttempt.expungeContent("acme", "paid-1", resent.id);
assert.equal((await svix.messageAttempt.get("acme", "paid-1", resent.id)).response, "");
assert.equal((await svix.messageAttempt.listAttemptedDestinations("acme", "paid-1")).data[0].uid, "main");

// With one attempt for each delivery, only the recovery can send the failed one again.
const headers = { Authorization: `Bearer ${process.env.TOKEN}`, "X-Tenant": "acme" };
await fetch(`${serverUrl}/v1/webhooks/${endpoint.id}`, { method: "PATCH", headers, body: '{"retry":{"max_attempts":1}}' });
answer = 500;
await svix.message.create("acme", paid(3));
await until(async () => (await svix.messageAttempt.listAttemptedMessages("acme", "main", { status: 2 })).data.length === 1);
answer = 200;
const recovered = await next(() => svix.endpoint.recover("acme", "main", { since: new Date(Date.now() - 3_600_000) }));
assert.equal(JSON.parse(recovered.body).z, 3);
await until(async () => (await svix.endpoint.getStats("acme", "main")).success === 4);
assert.equal((await all((page) => svix.messageAttempt.listByEndpoint("acme", "main", page))).length, 6);

const rotated = await svix.endpoint.rotateSecret("acme", "main", {});
const newKey = (await svix.endpoint.getSecret("acme", "main")).key;
assert.notEqual(newKey, key);
if (!old) assert.equal(rotated.key, newKey);
const example = await next(() => svix.endpoint.sendExample("acme", "main", { eventType: "invoice.paid" }));
assert.equal(example.body, '{"total":1}');
verify(key, example);
verify(newKey, example);

const portal = await svix.authentication.appPortalAccess("acme", {});
const origin = new URL(portal.url).origin;
const entered = await fetch(portal.url, { method: "POST", headers: { Origin: origin }, redirect: "manual" });
const cookie = entered.headers.getSetCookie()[0].split(";")[0];
const page = async () => (await fetch(`${origin}/console/subscriptions`, { headers: { cookie }, redirect: "manual" })).text();
assert.ok((await page()).includes(endpoint.id));
await new Svix(portal.token, { serverUrl }).authentication.logout();
assert.ok(!(await page()).includes(endpoint.id));

await fails(svix.backgroundTask.list(), 501);
await svix.message.expungeContent("acme", "paid-1");
await fails(svix.message.get("acme", "paid-1"), 404);
await svix.endpoint.delete("acme", "main");
await fails(svix.endpoint.get("acme", "main"), 404);
await svix.application.delete("acme");
await fails(svix.application.get("acme"), 404);

receiver.close();
receiver.closeAllConnections();
console.log(`passed with ${version}`);
