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

async function inside({ Verifier }, { keyPair, signedHeaders }) {
  const secret = "whsec_" + btoa("x".repeat(32));
  const { privateKey, publicKey } = await keyPair();
  const headers = await signedHeaders([secret, privateKey], "📦", { eventId: "evt_1" });
  const verify = (key, body) =>
    new Verifier(key)
      .verifyRequest(new Request("http://localhost/", { method: "POST", headers, body }))
      .catch((error) => error.code ?? error);
  const outcomes = [secret, publicKey].flatMap((key) => [verify(key, "📦"), verify(key, "changed")]);
  return (await Promise.all(outcomes)).join(" ");
}

console.log(await sandbox.evaluate(`(${inside})`)(load("./index.js"), load("./testing.js")));
