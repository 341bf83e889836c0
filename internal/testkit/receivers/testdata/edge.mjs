// Runs the installed package in an edge runtime's sandbox, which has no Buffer, process or Node modules.
import { readFileSync } from "node:fs";

import { EdgeVM } from "@edge-runtime/vm";

const sandbox = new EdgeVM();
const loaded = new Map();

function load(name) {
  if (!loaded.has(name)) {
    loaded.set(name, {});
    const source = readFileSync(`node_modules/sealpost/dist/cjs/${name}`, "utf8");
    sandbox.evaluate(`(exports, require) => {${source}\n}`)(loaded.get(name), load);
  }
  return loaded.get(name);
}

async function inside({ Verifier }, { signedHeaders }) {
  const secret = "whsec_" + btoa("x".repeat(32));
  const headers = await signedHeaders(secret, "📦", { eventId: "evt_1" });
  const verify = (body) =>
    new Verifier(secret).verifyRequest(new Request("http://localhost/", { method: "POST", headers, body }));
  return `${await verify("📦")} ${await verify("changed").catch((error) => error.code)}`;
}

console.log(await sandbox.evaluate(`(${inside})`)(load("./index.js"), load("./testing.js")));
