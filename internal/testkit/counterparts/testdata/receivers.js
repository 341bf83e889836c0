// Receivers that judge a request with another project's library, and an OAuth2 server. The path names the
// library, and the query has the secret that the receiver holds. A refusal is a 400 with its reason.
import { createHmac } from "node:crypto";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";

import { verify as verifyGitHub } from "@octokit/webhooks-methods";
import { HTTP } from "cloudevents";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { OAuth2Server } from "oauth2-mock-server";
import Stripe from "stripe";
import { Webhook } from "svix";

const oauth = new OAuth2Server();
await oauth.issuer.keys.generate("RS256");
await oauth.start(0, "127.0.0.1");
const issuer = `http://127.0.0.1:${oauth.address().port}`;
const keys = createRemoteJWKSet(new URL(`${issuer}/jwks`));
let tokens = 0;
oauth.service.on("beforeResponse", (response, request) => {
  const basic = Buffer.from((request.headers.authorization ?? "").slice("Basic ".length), "base64").toString();
  if ((request.body.client_secret ?? basic.split(":")[1]) === "right") {
    tokens++;
  } else {
    Object.assign(response, { statusCode: 401, body: { error: "invalid_client" } });
  }
});

function demand(holds) {
  if (!holds) throw new Error("the signature does not match");
}

const judges = {
  stripe: (body, headers, secret) => Stripe.webhooks.constructEvent(body, headers["stripe-signature"], secret).event,
  github: async (body, headers, secret) => demand(await verifyGitHub(secret, body.toString(), headers["x-hub-signature-256"])),
  shopify: (body, headers, secret) => demand(createHmac("sha256", secret).update(body).digest("base64") === headers["x-shopify-hmac-sha256"]),
  // The library would fall back on the webhook- headers.
  svix: (body, headers, secret) =>
    new Webhook(secret).verify(body, Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith("svix-")))).event,
  cloudevents: (body, headers) =>
    [HTTP.toEvent({ headers, body: body.toString() })].flat().map((e) => `${e.validate()} ${e.type} ${e.subject} ${e.data.total}`).join(),
  oauth: async (_, headers) => `${(await jwtVerify(headers.authorization.slice("Bearer ".length), keys)).payload.scope} ${tokens}`,
};

const server = createServer(async (request, response) => {
  const url = new URL(request.url, "http://127.0.0.1");
  try {
    response.end(await judges[url.pathname.slice(1)](await buffer(request), request.headers, url.searchParams.get("secret")));
  } catch (error) {
    response.writeHead(400).end(String(error));
  }
}).listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port} ${issuer}/token ready`));
