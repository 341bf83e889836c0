// The client against scripted servers. The repository's Go tests run it against the real one.
import assert from "node:assert/strict";
import { getEventListeners, once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { text } from "node:stream/consumers";
import { describe, test } from "node:test";
import { inspect } from "node:util";

import * as sealpost from "sealpost/client";

const { APIError, Client, InvalidRequestError, NoReplyError, RawJSON, SealpostError } = sealpost;
const key = `ak_live_${"5e".repeat(24)}`;
const event = { event: "a", data: 1 };

const reply = (status, body, headers) => (response) =>
  response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
const refuse = (status, code, headers, message = "no") =>
  reply(status, { error: { code, message, request_id: "req_1", field: "f", required_scope: "keys:read" } }, headers);
const ok = reply(200, { id: "1" });
const hangUp = (response) => response.destroy();
const hang = () => {};
const begin = (type, body) => (response) => response.writeHead(200, { "Content-Type": type }).write(body);
const cut = (type, body) => (response) =>
  response.writeHead(200, { "Content-Type": type }).write(body, () => response.socket.end());

/** Starts a server that gives the answers in turn, and the last from then on. */
async function scripted(t, answers, options) {
  const [seen, waits] = [[], []];
  const server = createServer(async (request, response) => {
    seen.push({ url: request.url, headers: request.headers, body: await text(request), closed: once(response, "close") });
    answers[Math.min(seen.length, answers.length) - 1](response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const client = new Client({ url, apiKey: key, onRetry: (_, wait) => waits.push(wait), ...options });
  return { client, seen, waits, url, server };
}

async function all(items) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

describe("retries", { concurrency: true }, () => {
  test("a publish is repeated with one key, and waits as long as it is asked to", async (t) => {
    const { client, seen, waits } = await scripted(t, [hangUp, refuse(503, "UNAVAILABLE", { "Retry-After": "1" }), ok]);
    await client.publish(event);
    await client.publish(event);
    const keys = seen.map(({ body }) => JSON.parse(body).idempotency_key);
    assert.deepEqual(keys.map((one) => one === keys[0]), [true, true, true, false]);
    assert.equal(waits[1], 1000);
  });

  for (const [name, answer] of Object.entries({ "a lost reply": hangUp, "a 503": refuse(503, "UNAVAILABLE") })) {
    test(`creating is not repeated after ${name}`, async (t) => {
      const { client, seen } = await scripted(t, [answer, ok]);
      await assert.rejects(client.createKey({ name: "a" }), SealpostError);
      assert.equal(seen.length, 1);
    });
  }

  test("creating is repeated after a 429, and when no connection was made", async (t) => {
    const { client, seen } = await scripted(t, [refuse(429, "RATE_LIMITED"), ok]);
    await client.createKey({ name: "a" });
    assert.equal(seen.length, 2);
    const down = await scripted(t, [ok], { retries: 1 });
    await once(down.server.close(), "close");
    await assert.rejects(down.client.createKey({ name: "a" }), { reason: "connect", message: /ECONNREFUSED/ });
    assert.equal(down.waits.length, 1);
  });

  test("a publish that may have been stored is not reported as never sent", async (t) => {
    const crash = () => server.close().closeAllConnections();
    const { client, server } = await scripted(t, [crash], { retries: 1 });
    await assert.rejects(client.publish(event), { reason: "lost", message: /ECONNREFUSED.*an earlier try may/ });
  });

  test("a 404 is success only if an earlier try may have deleted the thing", async (t) => {
    const missing = refuse(404, "NOT_FOUND");
    await (await scripted(t, [hangUp, missing])).client.deleteWebhook("a");
    await assert.rejects((await scripted(t, [refuse(429, "RATE_LIMITED"), missing])).client.deleteWebhook("a"), { status: 404 });
    await assert.rejects((await scripted(t, [hangUp, missing])).client.deleteOldWebhookSecrets("a"), { status: 404 });
  });

  test("a wait of over two minutes, a check of readiness and a TLS fault are not retried", async (t) => {
    const inAnHour = new Date(Date.now() + 3_600_000).toUTCString();
    const answers = ["121", inAnHour, "1"].map((wait) => reply(503, "busy", { "Retry-After": wait }));
    const { client, waits, url } = await scripted(t, answers);
    await assert.rejects(client.getKey("a"), { retryAfter: 121 });
    await assert.rejects(client.getKey("a"), (error) => error.retryAfter > 3000);
    await assert.rejects(client.checkReadiness(), { status: 503 });
    const secure = new Client({ url: url.replace("http", "https"), apiKey: key, onRetry: () => waits.push(0) });
    await assert.rejects(secure.getKey("a"), { reason: "tls" });
    assert.deepEqual(waits, []);
  });

  test("the timeout covers the reply's body, and the retries end", async (t) => {
    const { client, waits } = await scripted(t, [hang, begin("application/json", "{")]);
    await assert.rejects(client.getKey("a", { timeoutMs: 100, retries: 1 }), { name: "NoReplyError", reason: "timeout" });
    assert.equal(waits.length, 1);
  });

  test("a signal ends a request or a wait with its reason, and keeps no listener", async (t) => {
    for (const during of ["request", "wait"]) {
      const controller = new AbortController();
      const abort = () => controller.abort(new RangeError(during));
      const answer = during === "wait" ? reply(503, "", { "Retry-After": "120" }) : abort;
      const { client, seen } = await scripted(t, [answer], { onRetry: () => setImmediate(abort) });
      await assert.rejects(client.publish(event, { signal: controller.signal }), new RangeError(during));
      await seen[0].closed;
      assert.deepEqual([seen.length, getEventListeners(controller.signal, "abort")], [1, []]);
    }
  });
});

test("a refusal has a class and the API's details, also for require", async (t) => {
  const required = createRequire(import.meta.url)("sealpost/client");
  const classes = { 400: "InvalidRequest", 401: "Authentication", 403: "Forbidden", 404: "NotFound", 409: "Conflict", 429: "RateLimit" };
  for (const [status, name] of Object.entries(classes)) {
    const { client } = await scripted(t, [refuse(Number(status), "CODE")], { retries: 0 });
    const error = await client.getKey("a").catch((error) => error);
    assert.equal(String(error), `${name}Error: no (${status} CODE, req_1)`);
    assert.deepEqual([error.code, error.field, error.requiredScope, error.requestId], ["CODE", "f", "keys:read", "req_1"]);
    assert.ok(error instanceof required[`${name}Error`] && error instanceof APIError && !(error instanceof NoReplyError));
  }
});

test("the key follows no redirect, and is in no error or printed client", async (t) => {
  const elsewhere = await scripted(t, [ok]);
  for (const answer of [
    reply(307, "", { Location: `${elsewhere.url}/?key=${key}` }),
    reply(502, `<p>X-API-Key: ${key}`),
    reply(200, key),
    refuse(400, "INVALID_REQUEST", {}, `bad ${key}`),
    (response) => response.socket.end(`HTTP/1.1 ${key}\r\n\r\n`),
  ]) {
    const { client } = await scripted(t, [answer], { retries: 0 });
    const error = await client.publish(event).catch((error) => error);
    assert.ok(error instanceof SealpostError);
    assert.doesNotMatch(inspect([error, client, client.listKeys()], { showHidden: true, depth: 9 }), /5e5e5e/);
  }
  await assert.rejects(elsewhere.client.revokeKey(key), /must stay out of URLs/);
  assert.equal(elsewhere.seen.length, 0);
  for (const options of [{ url: key, apiKey: elsewhere.url }, { url: elsewhere.url, apiKey: `${key}\nx` }, { url: `http://a:${key}@b` }]) {
    assert.throws(() => new Client(options), (error) => error instanceof TypeError && !inspect(error).includes(key));
  }
});

test("another server's 200 is not taken for success", async (t) => {
  for (const body of ["<html>", "{}", "[]"]) {
    const { client } = await scripted(t, [reply(200, body)]);
    const reads = [client.listKeys(), client.feed(), client.stream(), client.exportDeliveries()].map((items) => () => all(items));
    for (const call of [() => client.publish(event), () => client.publishBatch([event]), () => client.revokeKey("a"), ...reads]) {
      await assert.rejects(call, /is not Sealpost's/);
    }
  }
});

test("settings and ids work as people paste them", async (t) => {
  const { url, seen } = await scripted(t, [reply(200, { id: "1", since: "" })]);
  const client = new Client({ url: ` ${url}/hooks/v1/\n`, apiKey: `${key}\r\n` });
  await client.forTenant(" auth0|1 ").sandbox().getWebhookStats(" a../.b?c ", { since: new Date(0) });
  await client.getKey("a");
  assert.equal(seen[0].url, "/hooks/v1/webhooks/a..%2F.b%3Fc/stats?since=1970-01-01T00%3A00%3A00.000Z");
  const sent = seen.map(({ headers }) => [headers["x-api-key"], headers["x-tenant"], headers["x-env"]]);
  assert.deepEqual(sent, [[key, "auth0|1", "sandbox"], [key, undefined, undefined]]);
});

test("a mistake that would change the call's meaning is refused before any request", async (t) => {
  const { client, seen, url } = await scripted(t, [ok]);
  for (const id of [undefined, "", " ", "a\nb"]) assert.throws(() => client.forTenant(id), InvalidRequestError);
  for (const id of [undefined, "", "..", "../tenants/a", "a/./b", "a\\..", "\ud800"]) {
    await assert.rejects(client.deleteWebhook(id), { status: 0, field: "id" });
  }
  for (const data of [undefined, { a: NaN }, [new Map()], new Date(NaN), Buffer.from("{}"), Promise.resolve()]) {
    await assert.rejects(client.publishBatch([event, { event: "a", data }]), { field: "events[1].data" });
  }
  for (const json of ['1,"account":"x"', "", '"\ud800"', Uint8Array.of(0x22, 0xe9, 0x22)]) assert.throws(() => new RawJSON(json));
  await assert.rejects(client.getEvent("stream"), sealpost.NotFoundError);
  await assert.rejects(client.publish(event, { idempotencyKey: "k" }), /idempotencyKey is not an option/);
  assert.throws(() => new Client({ url, apiKey: key, tenantId: "a" }), /tenantId is not an option/);
  assert.deepEqual([await client.publishBatch([]), seen], [[], []]);
});

test("data keeps its digits and its text, both ways", async (t) => {
  const escapes = '\\"'.repeat(500_000);
  const raw = `{"__proto__":-9007199254740993, "data":["]},12345678901234567${escapes}\\\\",1.10,9007199254740991]}`;
  const page = `{"data":[{"tags":["data"],"data":${raw}},{"data":[]}],"next_cursor":null}`;
  const { client, seen } = await scripted(t, [reply(200, page), ok]);
  const [first, second] = await all(client.listEvents());
  assert.deepEqual([first.raw_data, second.raw_data], [raw, "[]"]);
  assert.deepEqual(Object.entries(first.data), [["__proto__", -9007199254740993n], ["data", JSON.parse(raw).data]]);
  await client.publish({ event: "a", idempotency_key: "k", data: [2n ** 64n, new RawJSON(Buffer.from('\ufeff[ "$&", 1.10]\r\n', "utf16le"))] });
  assert.equal(seen[1].body, '{"event":"a","idempotency_key":"k","data":[18446744073709551616,[ "$&", 1.10]]}');
});

test("a fetched event is published anew with its exact data, unless that was changed", async (t) => {
  const raw = '{"b": 1.10, "1": 0.12345678901234567890, "c": 9007199254740993}';
  const { client, seen } = await scripted(t, [reply(200, `{"id":"1","event":"a","data":${raw}}`), ok]);
  const fetched = await client.getEvent("1");
  await client.publish(fetched);
  fetched.data.b = 2;
  await client.publish(fetched);
  const sent = seen.slice(1).map(({ body }) => body.split(',"data":')[1].slice(0, -1));
  assert.deepEqual(sent, [raw, '{"1":0.12345678901234568,"b":2,"c":9007199254740993}']);
});

test("a list goes on through empty pages, and fetches no more than is read", async (t) => {
  const pages = [[[], "a"], [[1], "b"], [[], "c"], [[2], null]].map(([data, next_cursor]) => reply(200, { data, next_cursor }));
  const { client, seen } = await scripted(t, pages);
  const items = client.listDeliveries({ q: "a&b", tag: undefined })[Symbol.asyncIterator]();
  assert.deepEqual([(await items.next()).value, seen.length], [1, 2]);
  assert.deepEqual(await all(items), [2]);
  assert.equal(seen[3].url, "/v1/deliveries?q=a%26b&cursor=c&limit=250");
});

test("an export is retried until it begins, outlasts the timeout, and fails if it is cut off", async (t) => {
  const late = (response) => {
    begin("text/csv", "a")(response);
    setTimeout(() => cutOff(response), 1100);
  };
  const cutOff = (response) => response.write("b", () => response.socket.end());
  const { client } = await scripted(t, [hangUp, late], { timeoutMs: 1000 });
  let got = "";
  await assert.rejects(async () => {
    for await (const chunk of client.exportDeliveries()) got += Buffer.from(chunk);
  }, { reason: "lost" });
  assert.equal(got, "ab");
});

test("the stream resumes after its last whole message, through faults and silence, until it is refused", async (t) => {
  const { setTimeout: real } = globalThis;
  t.mock.method(globalThis, "setTimeout", (fn, ms, ...rest) => real(fn, ms === 45_000 ? 1000 : ms, ...rest));
  const sse = "text/event-stream";
  const { client, seen } = await scripted(t, [
    cut(sse, 'id: 0\n\n: keep-alive\n\nid: 1\r\ndata: {"id":"a","data":[1,\r\ndata:  2]}\r\n\r\nid: 2\ndata: {"id":"b"'),
    refuse(503, "UNAVAILABLE"),
    begin(sse, `id: 1\n\nid: 2\ndata: {"id":"b","data":[],"data_base64":"${btoa("[\r]")}"}\n\n`),
    refuse(401, "TOKEN_EXPIRED"),
  ], { retries: 0 });
  const got = [];
  await assert.rejects(async () => {
    for await (const one of client.stream({ onConnect: (cursor) => got.push(cursor) })) got.push([one.cursor, one.raw_data]);
  }, sealpost.AuthenticationError);
  assert.deepEqual(got, ["0", ["1", "[1,\n 2]"], "1", ["2", "[\r]"]]);
  assert.deepEqual(seen.map(({ url }) => url.split("=")[1]), [undefined, "1", "1", "2"]);
});

test("leaving the stream or aborting it ends it quietly and frees the connection", async (t) => {
  const { client, seen } = await scripted(t, [begin("text/event-stream", 'id: 1\ndata: {"id":"a","data":1}\n\n'.repeat(2))]);
  for await (const one of client.stream()) if (one) break;
  const controller = new AbortController();
  let count = 0;
  for await (const one of client.stream({ signal: controller.signal })) controller.abort((count += one.data));
  assert.equal(count, 1);
  await Promise.all(seen.map(({ closed }) => closed));
});

test("the verifier loads nothing of the client", () => {
  const require = createRequire(import.meta.url);
  require("sealpost");
  const loadedBy = (module) => [module.filename, ...module.children.flatMap(loadedBy)];
  const files = loadedBy(require.cache[require.resolve("sealpost")]).join();
  assert.match(files, /verifier\.js/);
  assert.doesNotMatch(files, /cjs.(client|outbox|json)/);
});
