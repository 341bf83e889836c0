// Reads requests from standard input, and writes the verdicts that interop_test.go describes.
const { readFileSync } = require("node:fs");

const { Verifier, verifySignature } = require("sealpost");
const { Webhook } = require("standardwebhooks");

async function judge({ secret, headers, body }) {
  const theirs = new Webhook(secret, secret.startsWith("whsec_") ? {} : { format: "raw" });
  const accepts = async (check, refusal) => {
    try {
      await check();
      return true;
    } catch (error) {
      if (error.name !== refusal) throw error;
      return false;
    }
  };
  const signature = theirs.sign(headers["webhook-id"], new Date(headers["webhook-timestamp"] * 1000), body);
  const ours = (sent) => accepts(() => new Verifier(secret).verify(Buffer.from(body), sent), "VerificationError");
  return {
    theirs: await accepts(() => theirs.verify(body, headers), "WebhookVerificationError"),
    ours: await ours(headers),
    plain: await accepts(() => verifySignature(secret, body, headers["x-ariftly-signature"]), "VerificationError"),
    resigned: await ours({ ...headers, "webhook-signature": signature }),
  };
}

Promise.all(JSON.parse(readFileSync(0, "utf8")).map(judge)).then((verdicts) => console.log(JSON.stringify(verdicts)));
