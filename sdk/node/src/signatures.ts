import { fromBase64 } from "./encoding.js";
import { concat, lambdaAdvice, notRaw, utf8 } from "./body.js";
import { VerificationError } from "./error.js";
import { parseWhole, words } from "./headers.js";
import type { PublicKey } from "./public-key.js";
import { constantTimeEqual, type Keys, type Secret } from "./secret.js";

/**
 * Bounds the work that a stranger's request can cause, since each "v1a" entry costs a pass over the
 * body for each key. A sender has at most 5 live keys.
 */
const mostPublicEntries = 8;

/** A signature header's value, with what it may sign. */
export interface Signed {
  value: string;
  body: Uint8Array;
  contentLength: string;
}

/** Accepts webhook-signature if any of its entries fits any secret or public key. */
export async function checkStandard(keys: Keys, signed: Signed, id: string, seconds: number): Promise<void> {
  const { secrets, publicKeys } = keys;
  const all = words(signed.value);
  const entries = (version: string, spelling: RegExp): string[] => [
    ...new Set(all.filter((word, i) => all[i - 1] === version && spelling.test(word))),
  ];
  const v1 = secrets.length > 0 ? entries("v1", /^[!-~]{44}$/) : [];
  // This is the only spelling of 64 bytes in standard base64.
  const v1a = publicKeys.length > 0 ? entries("v1a", /^[A-Za-z0-9+/]{85}[AQgw]==$/) : [];
  if (v1.length === 0 && v1a.length === 0) {
    if (secrets.length > 0) throw malformed('webhook-signature has no entry of "v1," and 44 base64 characters');
    throw new VerificationError(
      "malformed_header",
      'webhook-signature has no entry of "v1a," and 88 base64 characters; ' +
        "add ed25519 to the subscription's signatures, and pass the header unchanged",
    );
  }
  const message = concat([utf8(`${id}.${String(seconds)}.`), signed.body]);
  if (await anyMatches(secrets, v1, (secret) => secret.signStandard(message))) return;
  if (await anyVerifies(publicKeys, v1a.slice(0, mostPublicEntries), message)) return;
  if (v1a.length > mostPublicEntries) {
    throw malformed(`webhook-signature has more than ${String(mostPublicEntries)} "v1a," entries`);
  }
  const held = publicKeys.length === 0 ? "secret" : secrets.length === 0 ? "public key" : "secret or public key";
  throw mismatch("webhook-signature", held, signed);
}

/** Accepts X-Ariftly-Signature, which errors call `name`, if it fits any secret. */
export async function checkBody(secrets: readonly Secret[], signed: Signed, name: string): Promise<void> {
  if (!signed.value) {
    throw new VerificationError(
      "missing_header",
      `${name} is missing; check its name against the sender's brand, and that no proxy drops it`,
    );
  }
  const candidates = words(signed.value).filter((word) => /^sha256=[!-~]{64}$/.test(word));
  if (candidates.length === 0) throw malformed(`${name} is not "sha256=" and 64 hex digits`);
  if (!(await anyMatches(secrets, candidates, (secret) => secret.signBody(signed.body)))) {
    throw mismatch(name, "secret", signed);
  }
}

async function anyMatches(
  secrets: readonly Secret[],
  candidates: string[],
  sign: (secret: Secret) => Promise<string>,
): Promise<boolean> {
  for (const secret of secrets) {
    const want = await sign(secret);
    if (candidates.some((got) => constantTimeEqual(got, want))) return true;
  }
  return false;
}

async function anyVerifies(
  publicKeys: readonly PublicKey[],
  entries: string[],
  message: Uint8Array<ArrayBuffer>,
): Promise<boolean> {
  for (const entry of entries) {
    for (const key of publicKeys) if (await key.verify(message, fromBase64(entry))) return true;
  }
  return false;
}

export function malformed(fault: string): VerificationError {
  return new VerificationError("malformed_header", `${fault}; pass the header unchanged`);
}

function mismatch(name: string, held: string, { body, contentLength }: Signed): VerificationError {
  const sent = parseWhole(contentLength);
  if (stillEncoded(body, sent)) return notRaw("this one is in base64", lambdaAdvice);
  if (sent !== undefined && sent !== body.length) {
    return notRaw(`this one has ${String(body.length)} bytes and Content-Length says ${String(sent)}`);
  }
  return new VerificationError(
    "bad_signature",
    `${name} does not match; check that the ${held} is this subscription's, and that the raw body is passed unchanged`,
  );
}

/** Whether the body is the base64 of a JSON object or list, or of as many bytes as were sent. */
function stillEncoded(body: Uint8Array, sent: number | undefined): boolean {
  const decoded = fromBase64(new TextDecoder().decode(concat([body])).replace(/[\r\n]+/g, ""));
  const [first] = decoded;
  return first !== undefined && ("{[".includes(String.fromCharCode(first)) || decoded.length === sent);
}
