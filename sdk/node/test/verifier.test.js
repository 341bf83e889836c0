import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { buffer, json } from "node:stream/consumers";
import { test } from "node:test";
import { inspect } from "node:util";

import { parseEnvelope, VerificationError, Verifier } from "sealpost";
import { eventBody, signedHeaders } from "sealpost/testing";

const secret = "correct horse battery staple";

test("a bad setting is named", () => {
  for (const [secrets, options, message] of [
    [undefined, {}, /environment variable/],
    [[], {}, /no secret/],
    [Buffer.from(secret), {}, /not a string/],
    [secret, secret, /one array/],
    [secret, { tolerance: 10 }, /tolerance is not one of/],
    [secret, { toleranceSeconds: NaN }, /toleranceSeconds/],
    [secret, { toleranceSeconds: 0 }, /toleranceSeconds/],
    [secret, { maxBodyBytes: "2mb" }, /maxBodyBytes/],
    [secret, { bodyOnly: "false" }, /bodyOnly/],
    [secret, { brand: "My Company" }, /brand/],
    [secret, { now: 0 }, /now/],
  ]) {
    assert.throws(() => new Verifier(secrets, options), { name: "TypeError", message });
  }
});

test("headers of no known shape are refused with the one error", async () => {
  for (const headers of [undefined, null, "v1,abc", ["webhook-id", "evt_1"], { "webhook-signature": {} }]) {
    await assert.rejects(new Verifier(secret).verify("", headers), { code: "missing_header" });
  }
});

test("a clock that gives no number accepts nothing", async () => {
  await assert.rejects(new Verifier(secret, { now: () => undefined }).verify("", await signedHeaders(secret, "")), {
    code: "bad_timestamp",
  });
});

test("a verifier prints no secret", () => {
  const verifier = new Verifier(secret);
  assert.equal(inspect(verifier, { showHidden: true, depth: null }) + JSON.stringify(verifier), "Verifier {}{}");
});

test("require gives the same API, and errors that instanceof knows", async () => {
  const require = createRequire(import.meta.url);
  const required = require("sealpost");
  assert.notEqual(required.Verifier, Verifier);
  const headers = await require("sealpost/testing").signedHeaders(secret, "1", { eventId: "evt_1" });
  assert.equal(await new required.Verifier(secret).verify("1", headers), "evt_1");
  await assert.rejects(
    new required.Verifier(secret).verify("2", headers),
    (error) => error instanceof VerificationError,
  );
  assert.ok(!(new Error("another") instanceof VerificationError));
});

test("verifyRequest stops reading an endless body", async () => {
  const body = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(100)) });
  const request = new Request("http://localhost/", { method: "POST", body, duplex: "half" });
  await assert.rejects(new Verifier(secret, { maxBodyBytes: 1000 }).verifyRequest(request), { code: "body_too_large" });
});

// Posts to a server that runs `before`, the middleware, and a handler that echoes what it was given.
async function post(t, { sent, signed = sent, before }) {
  const middleware = new Verifier(secret, { maxBodyBytes: 1000 }).middleware();
  const server = createServer(async (request, response) => {
    await before?.(request);
    middleware(request, response, () => response.end(`${request.eventId} ${request.body}`));
  }).listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  const headers = await signedHeaders(secret, signed, { eventId: "evt_1" });
  const answer = await fetch(`http://127.0.0.1:${server.address().port}`, {
    method: "POST",
    headers,
    body: sent,
    duplex: "half",
  });
  return `${answer.status} ${await answer.text()}`;
}

test("middleware passes on the raw body, however it is split", async (t) => {
  const signed = eventBody("parcel.sent", "📦");
  const sent = ReadableStream.from(Array.from(Buffer.from(signed), (byte) => Uint8Array.of(byte)));
  assert.equal(await post(t, { sent, signed }), `200 evt_1 ${signed}`);
  assert.equal(parseEnvelope(signed).data, "📦");
  assert.equal(await post(t, { sent: "" }), "200 evt_1 ");
});

test("middleware answers a changed or oversized body itself", async (t) => {
  assert.match(await post(t, { sent: "2", signed: "1" }), /^401 webhook-signature does not match/);
  assert.match(await post(t, { sent: "x".repeat(1000) }), /^200 /);
  assert.match(await post(t, { sent: "x".repeat(1001) }), /^413 .*maxBodyBytes/);
  assert.match(await post(t, { sent: "x".repeat(1 << 20) }), /^413 /);
});

test("middleware after a parser needs the bytes to have been kept", async (t) => {
  const parse = async (request) => Object.assign(request, { body: await json(request) });
  assert.match(await post(t, { sent: "{}", before: parse }), /^401 the raw body is needed/);
  for (const field of ["body", "rawBody"]) {
    const keep = async (request) => Object.assign(request, { [field]: await buffer(request) });
    assert.equal(await post(t, { sent: "{ }", before: keep }), "200 evt_1 { }");
  }
});

test("the test signer encodes the event's header, and the body keeps the name", async () => {
  const name = 'orders/a,b 50%"off"+я📦';
  const body = eventBody(name, 1);
  const headers = await signedHeaders(secret, body);
  assert.equal(headers["x-ariftly-event"], 'orders/a,b 50%25"off"+%D1%8F%F0%9F%93%A6');
  await new Verifier(secret).verify(body, new Headers(headers));
  assert.equal(parseEnvelope(body).event, name);
});
