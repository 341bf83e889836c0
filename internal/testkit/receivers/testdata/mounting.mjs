// Mounts the middleware in each way that people try, and sends each a true and a forged request over a socket.
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";

import express from "express";
import Fastify from "fastify";
// "sealpost" is the tarball built in sdk/node. It is not on npm, so never install it by name.
import { Verifier } from "sealpost";
import { signedHeaders } from "sealpost/testing";

const secret = "correct horse battery staple";
const middleware = new Verifier(secret).middleware();
const body = '{"text": "📦"}';
const headers = await signedHeaders(secret, body, { eventId: "evt_1" });

async function answers(url) {
  const post = async (sent) => {
    const answer = await fetch(url, { method: "POST", headers, body: sent, signal: AbortSignal.timeout(60_000) });
    return `${answer.status} ${await answer.text()}`;
  };
  return [await post(body), await post(body.replace("text", "next"))];
}

async function fastify(t, mount) {
  const app = Fastify({ forceCloseConnections: true });
  t.after(() => app.close());
  mount(app);
  app.post("/", async (request) => {
    const { eventId, rawBody } = request.eventId ? request : request.raw;
    return `${eventId} ${rawBody} ${request.body.text}`;
  });
  return answers(await app.listen({ port: 0, host: "127.0.0.1" }));
}

for (const [name, mount] of Object.entries({
  "as an onRequest hook": (app) => app.addHook("onRequest", middleware),
  "with Node's own objects in an onRequest hook": (app) =>
    app.addHook("onRequest", (request, reply, done) => middleware(request.raw, reply.raw, done)),
  "before a hook that takes its time": (app) =>
    app.addHook("onRequest", middleware).addHook("preParsing", () => new Promise((resolve) => setImmediate(resolve))),
})) {
  test(`Fastify: ${name}`, async (t) => {
    const [accepted, refused] = await fastify(t, mount);
    assert.equal(accepted, `200 evt_1 ${body} 📦`);
    assert.match(refused, /^401 webhook-signature does not match/);
  });
}

const awaiting = async (request, reply) => await middleware(request, reply);

for (const [name, mount, says] of [
  ["after the parser", (app) => app.addHook("preHandler", middleware), /^401 .*onRequest hook/],
  ["awaited", (app) => app.addHook("onRequest", awaiting), /^500 .*awaited/],
]) {
  test(`Fastify: ${name}, it says the cause and lets nothing through`, async (t) => {
    for (const answer of await fastify(t, mount)) assert.match(answer, says);
  });
}

test("Fastify: inject", async () => {
  const app = Fastify().post("/", { onRequest: middleware }, async (request) => request.body.text);
  assert.equal((await app.inject({ method: "POST", url: "/", headers, body })).body, "📦");
});

test("Express: a later parser leaves the raw body", async (t) => {
  const app = express().use(middleware, express.json(), (request, response) => response.send(`${request.body}`));
  const server = app.listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  assert.equal((await answers(`http://127.0.0.1:${server.address().port}`))[0], `200 ${body}`);
});
