import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { parseEnvelope, VerificationError, Verifier, verifySignature } from "sealpost";
import { signedHeaders } from "sealpost/testing";

const vectors = JSON.parse(readFileSync(new URL("../../../verify/testdata/vectors.json", import.meta.url)));

function headerShapes(lines) {
  const lists = {};
  for (const [name, value] of lines) (lists[name] ??= []).push(value);
  const joined = Object.fromEntries(Object.entries(lists).map(([name, values]) => [name, values.join(", ")]));
  return [lines, lists, joined, new Map(Object.entries(lists)), new Headers(lines)];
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
