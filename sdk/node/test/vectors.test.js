import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { test } from "node:test";

import { parseBatch, parseEnvelope, VerificationError, Verifier, verifySignature } from "sealpost";
import { signedHeaders } from "sealpost/testing";

const vectors = JSON.parse(readFileSync(new URL("../../../verify/testdata/vectors.json", import.meta.url)));

function headerShapes(lines) {
  const lists = {};
  for (const [name, value] of lines) (lists[name] ??= []).push(value);
  const joined = Object.fromEntries(Object.entries(lists).map(([name, values]) => [name, values.join(", ")]));
  const cgiName = (name) => `HTTP_${name.toUpperCase().replaceAll("-", "_")}`.replace("HTTP_CONTENT", "CONTENT");
  const cgi = lines.map(([name, value]) => [cgiName(name), value]);
  return [lines, lists, joined, cgi, new Map(Object.entries(lists)), new Headers(lines)];
}

function bodyShapes(bytes) {
  const padded = new Uint8Array(new SharedArrayBuffer(bytes.length + 8));
  padded.set(bytes, 4);
  const shapes = [bytes, Uint8Array.from(bytes).buffer, new DataView(padded.buffer, 4, bytes.length)];
  return Buffer.from(bytes.toString()).equals(bytes) ? [...shapes, bytes.toString()] : shapes;
}

function byteByByte(bytes, headers) {
  const body = ReadableStream.from(Array.from(bytes, (byte) => Uint8Array.of(byte)));
  return new Request("http://localhost/", { method: "POST", body, headers, duplex: "half" });
}

// Resolves to what the handler finds, or to the middleware's own answer.
function throughMiddleware(verifier, bytes, headers) {
  const request = Object.assign(Readable.from([bytes]), { headers });
  return new Promise((resolve) => {
    let status;
    const response = { writeHead: (code) => (status = code), end: (text) => resolve([status, text]) };
    verifier.middleware()(request, response, () => resolve([request.eventId, request.body]));
  });
}

async function check(vector, outcome) {
  if (vector.want === "ok") return assert.equal(await outcome, vector.event_id);
  await assert.rejects(outcome, (error) => {
    assert.ok(error instanceof VerificationError, error);
    assert.equal(error.code, vector.want);
    assert.ok(error.message.includes(vector.says ?? ""), error.message);
    return true;
  });
}

for (const vector of vectors.requests) {
  test(vector.name, async () => {
    const { secrets, tolerance, body_only, brand, headers } = vector;
    const verifier = new Verifier(secrets, {
      toleranceSeconds: tolerance,
      bodyOnly: body_only,
      brand,
      now: () => vector.now * 1000 + 999,
    });
    const bytes = Buffer.from(vector.body_base64, "base64");
    for (const body of vector.parsed ? [JSON.parse(bytes), [], null, undefined] : bodyShapes(bytes)) {
      for (const shape of headerShapes(headers)) await check(vector, verifier.verify(body, shape));
    }

    const request = byteByByte(bytes, headers);
    if (vector.parsed) await request.json();
    await check(vector, verifier.verifyRequest(request));
    if (!vector.parsed) assert.deepEqual(Buffer.from(await request.arrayBuffer()), bytes);

    if (!vector.parsed) {
      const [first, second] = await throughMiddleware(verifier, bytes, headers);
      if (vector.want === "ok") assert.deepEqual([first, second], [vector.event_id, bytes]);
      else assert.ok(first === 401 && second.includes(vector.says ?? ""), `${first} ${second}`);
    }

    if (body_only && !brand && secrets.length === 1 && vector.want !== "body_not_raw") {
      const outcome = verifySignature(secrets[0], bytes, new Headers(headers).get("x-ariftly-signature"));
      await check({ want: vector.want }, outcome);
    }
  });
}

test("secrets are judged when the verifier is built, and never quoted", async () => {
  const good = vectors.usable_secrets;
  assert.doesNotThrow(() => new Verifier(good));
  for (const secret of vectors.unusable_secrets) {
    const named = (error) => error instanceof TypeError && error.message.includes("secret 2");
    assert.throws(
      () => new Verifier([good[0], secret]),
      (error) => named(error) && (secret.length <= 2 || !error.message.includes(secret)),
    );
    await assert.rejects(verifySignature(secret, "", ""), TypeError);
  }
});

test("a key that no sender can have is refused, with the reason", () => {
  for (const { key, says } of vectors.unusable_keys) {
    const named = ({ message }) => message.includes("secret 2") && message.includes(says) && !message.includes(key);
    assert.throws(() => new Verifier([vectors.usable_secrets[0], key]), named, key);
  }
});

test("parseBatch reads batches and single envelopes, and parseEnvelope points to it", () => {
  for (const { body, event_ids } of vectors.batches) {
    const got = parseBatch(Buffer.from(body)).map((envelope) => envelope.event_id);
    assert.deepEqual(got, event_ids);
    if (body[0] !== "{") assert.throws(() => parseEnvelope(body), { name: "SyntaxError", message: /parseBatch/ });
  }
  for (const { body, says } of vectors.not_batches) {
    assert.throws(() => parseBatch(body), { name: "SyntaxError", message: new RegExp(says) });
  }
});

test("envelopes are parsed, and other bodies are refused", () => {
  for (const { body, account, data } of vectors.envelopes) {
    const got = parseEnvelope(Buffer.from(body));
    assert.deepEqual([got.event, got.event_id, got.account, got.data], ["invoice.paid", "evt_1", account, data]);
    assert.equal(Date.parse(got.created_at), 1774432905123);
  }
  for (const body of vectors.not_envelopes) {
    assert.throws(() => parseEnvelope(body), { name: "SyntaxError", message: /not an envelope/ });
  }
});

test("the test helper signs as the sender does", async () => {
  for (const { secrets, body, at, headers } of vectors.signed) {
    const got = await signedHeaders(secrets, body, { at: new Date(at * 1000) });
    assert.deepEqual({ ...got, ...headers }, got);
  }
});
