import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { buffer, json } from "node:stream/consumers";
import { test } from "node:test";
import { inspect } from "node:util";

import { parseEnvelope, VerificationError, Verifier, verifySignature } from "sealpost";
import { batchBody, eventBody, keyPair, signedHeaders } from "sealpost/testing";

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
async function post(t, { sent, signed = sent, before, handle }) {
  const middleware = new Verifier(secret, { maxBodyBytes: 1000 }).middleware();
  const server = createServer(async (request, response) => {
    await before?.(request);
    handle ??= () => response.end(`${request.eventId} ${request.body}`);
    middleware(request, response, () => handle(request, response));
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

test("middleware starts a paused request, and a later reader gets the body too", async (t) => {
  const handle = (request, response) => {
    let text = "";
    request.setEncoding("utf8").on("data", (chunk) => (text += `${typeof chunk} ${chunk}`));
    request.on("end", () => response.end(text));
  };
  assert.equal(await post(t, { sent: '"📦"', before: (request) => request.pause(), handle }), '200 string "📦"');
  assert.equal(await post(t, { sent: "", handle }), "200 ");
});

test("middleware without next throws, so that awaiting it lets nothing through", () => {
  assert.throws(() => new Verifier(secret).middleware()({}, {}), { name: "TypeError", message: /cannot be awaited/ });
});

test("a whole Lambda event is named wherever it is passed", async () => {
  const event = { body: btoa("{}"), isBase64Encoded: true, headers: await signedHeaders(secret, "{}") };
  const verifier = new Verifier(secret);
  await assert.rejects(verifier.verify(event, event.headers), { code: "body_not_raw", message: /isBase64Encoded/ });
  await assert.rejects(verifier.verifyRequest(event), { name: "TypeError", message: /isBase64Encoded/ });
  await assert.rejects(verifier.verify("{}", event), { code: "missing_header", message: /pass request.headers/ });
  await verifier.verify("{}", { ...event.headers, headers: "a header of that name" });
});

test("headers that keep a field called headers are read, as those of next/headers do", async () => {
  const signed = await signedHeaders(secret, "{}");
  const adapter = Object.assign(new Headers(signed), { headers: signed });
  assert.equal(await new Verifier(secret).verify("{}", adapter), signed["webhook-id"]);
  const request = new Request("http://127.0.0.1/", { headers: signed });
  await assert.rejects(new Verifier(secret).verify("{}", request), /pass request.headers/);
});

test("a test key pair signs a batch, which is named by its members", async () => {
  const { privateKey, publicKey } = await keyPair();
  const bodies = [eventBody("a", 1), eventBody("b", 2)];
  const headers = await signedHeaders(privateKey, batchBody(bodies));
  const id = await new Verifier(publicKey).verify(batchBody(bodies), headers);
  assert.match(id, /^batch_[0-9a-f]+$/);
  assert.equal(headers["x-ariftly-batch"], "2");
  assert.equal((await signedHeaders(secret, batchBody(bodies)))["webhook-id"], id);
  assert.notEqual((await signedHeaders(secret, batchBody(bodies.slice(1))))["webhook-id"], id);
});

test("a public key neither signs nor checks the body-only signature", async () => {
  const { publicKey } = await keyPair();
  assert.throws(() => new Verifier(publicKey, { bodyOnly: true }), /a public key cannot check/);
  await assert.rejects(verifySignature(publicKey, "", `sha256=${"0".repeat(64)}`), /a public key cannot check/);
  await assert.rejects(signedHeaders(publicKey, ""), /holds a public key/);
});

test("thousands of v1a entries cost eight checks", async (t) => {
  const { privateKey, publicKey } = await keyPair();
  const entries = Array.from({ length: 5000 }, (_, i) => `v1a,${String(i).padStart(40, "B").padEnd(86, "A")}==`);
  const headers = { ...(await signedHeaders(privateKey, "")), "webhook-signature": entries.join(" ") };
  const checks = t.mock.method(crypto.subtle, "verify");
  await assert.rejects(new Verifier(publicKey).verify("", headers), { code: "malformed_header" });
  assert.equal(checks.mock.callCount(), 8);
});

test("a runtime without Ed25519 is named, and is no refusal of the request", async (t) => {
  const { privateKey, publicKey } = await keyPair();
  const headers = await signedHeaders(privateKey, "");
  t.mock.method(crypto.subtle, "importKey", () => Promise.reject(new DOMException("", "NotSupportedError")));
  await assert.rejects(new Verifier(publicKey).verify("", headers), { name: "Error", message: /has no Ed25519/ });
});
