/** Signs requests as Sealpost does, for a receiver's own tests. */
import { fromBase64, toBase64, toHex } from "./encoding.js";
import { concat, type RawBody, toBytes, utf8 } from "./body.js";
import { parseBatch, parseEnvelope } from "./envelope.js";
import { brandPrefix } from "./headers.js";
import { publicPrefix } from "./public-key.js";
import { listSecrets, Secret, type Secrets } from "./secret.js";

const privatePrefix = "whsk_";
// What PKCS #8 puts before an Ed25519 seed (RFC 8410).
const beforeSeed = fromBase64("MC4CAQAwBQYDK2VwBCIEIA==");

export interface SignOptions {
  /** The webhook-id. The default is the envelope's event_id, an id derived from a batch's events, or a new id. */
  eventId?: string | undefined;
  /** The time of the attempt. The default is now. */
  at?: Date | undefined;
  /** The middle of X-Ariftly-Signature. The default is "Ariftly". */
  brand?: string | undefined;
}

/** Returns the envelope of a new event, as JSON. */
export function eventBody(event: string, data: unknown): string {
  return JSON.stringify({ event, event_id: newId("evt_"), created_at: new Date().toISOString(), data: data ?? null });
}

/** Returns the body of a batch of envelopes, such as those that `eventBody` returns. */
export function batchBody(bodies: readonly string[]): string {
  return `[${bodies.join(",")}]`;
}

/** Returns a new private key to sign with in place of a secret, and the public key for the receiver. */
export async function keyPair(): Promise<{ privateKey: string; publicKey: string }> {
  const pair = await crypto.subtle.generateKey("Ed25519", true, ["sign", "verify"]);
  const seed = new Uint8Array(await crypto.subtle.exportKey("pkcs8", pair.privateKey), beforeSeed.length, 32);
  const point = new Uint8Array(await crypto.subtle.exportKey("raw", pair.publicKey));
  return { privateKey: privatePrefix + toBase64(seed), publicKey: publicPrefix + toBase64(point) };
}

/**
 * Returns the headers of a delivery of `body`. Several secrets, oldest first, make a delivery during a
 * rotation. A private key from `keyPair` among them adds a "v1a" signature.
 */
export async function signedHeaders(
  secrets: Secrets,
  body: RawBody,
  options: SignOptions = {},
): Promise<Record<string, string>> {
  const bytes = toBytes(body);
  const branded = brandPrefix(options.brand).toLowerCase();
  const [usualId, headers] = await describe(bytes, branded);
  const id = options.eventId ?? usualId;
  const seconds = String(Math.floor((options.at ?? new Date()).getTime() / 1000));
  const message = concat([utf8(`${id}.${seconds}.`), bytes]);
  const v1: string[] = [];
  const v1a: string[] = [];
  for (const [text, refuse] of listSecrets(secrets)) {
    const key = await privateKeyOf(text);
    if (key) {
      v1a.push(`v1a,${toBase64(new Uint8Array(await crypto.subtle.sign("Ed25519", key, message)))}`);
    } else {
      const secret = new Secret(text, refuse);
      headers[branded + "signature"] ??= await secret.signBody(bytes);
      v1.push(`v1,${await secret.signStandard(message)}`);
    }
  }
  return { ...headers, "webhook-id": id, "webhook-timestamp": seconds, "webhook-signature": [...v1, ...v1a].join(" ") };
}

/** Returns the body's usual webhook-id, and the headers that no signature covers. */
async function describe(body: Uint8Array, branded: string): Promise<[string, Record<string, string>]> {
  const headers = {
    "content-type": "application/json",
    [branded + "delivery"]: newId("dlv_"),
    [branded + "attempt"]: "1",
  };
  const envelope = unlessRaw(() => parseEnvelope(body));
  const members = envelope ? undefined : unlessRaw(() => parseBatch(body));
  if (members) {
    const digest = await crypto.subtle.digest("SHA-256", utf8(members.map((one) => `${one.event_id}\n`).join("")));
    const id = `batch_${toHex(new Uint8Array(digest, 0, 16))}`;
    const event = members.map((one) => one.event).reduce((shared, name) => (name === shared ? shared : "batch"));
    return [id, { ...headers, [branded + "event"]: eventHeader(event), [branded + "batch"]: String(members.length) }];
  }
  const event = eventHeader(envelope?.event ?? "webhook.test");
  return [envelope?.event_id ?? newId("evt_"), { ...headers, [branded + "event"]: event }];
}

/** Reads "whsk_" and the base64 of a seed, alone or before its public key. */
async function privateKeyOf(text: string): Promise<CryptoKey | undefined> {
  const bytes = fromBase64(text.slice(privatePrefix.length));
  if (!text.startsWith(privatePrefix) || ![32, 64].includes(bytes.length)) return undefined;
  return crypto.subtle.importKey("pkcs8", concat([beforeSeed, bytes.subarray(0, 32)]), "Ed25519", false, ["sign"]);
}

/** Percent-encodes "%" and every character that is not printable ASCII. */
function eventHeader(name: string): string {
  return name.replace(/%|[^ -~]/gu, (character: string): string => encodeURIComponent(character));
}

function unlessRaw<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}

function newId(prefix: string): string {
  return prefix + crypto.randomUUID().replaceAll("-", "");
}
