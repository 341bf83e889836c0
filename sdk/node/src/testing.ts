/** Signs requests as Sealpost does, for a receiver's own tests. */
import { type RawBody, toBytes } from "./body.js";
import { type Envelope, parseEnvelope } from "./envelope.js";
import { brandPrefix } from "./headers.js";
import { parseSecrets, type Secrets } from "./secret.js";

export interface SignOptions {
  /** The webhook-id. The default is the envelope's event_id, or a new id if the body has none. */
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

/** Returns the headers of a delivery of `body`. Several secrets, oldest first, make a delivery during a rotation. */
export async function signedHeaders(
  secrets: Secrets,
  body: RawBody,
  options: SignOptions = {},
): Promise<Record<string, string>> {
  const live = parseSecrets(secrets);
  const bytes = toBytes(body);
  const envelope = envelopeOf(bytes);
  const id = options.eventId ?? envelope?.event_id ?? newId("evt_");
  const seconds = Math.floor((options.at ?? new Date()).getTime() / 1000);
  const signatures = await Promise.all(
    live.map(async (secret) => `v1,${await secret.signStandard(id, seconds, bytes)}`),
  );
  const branded = brandPrefix(options.brand).toLowerCase();
  return {
    "content-type": "application/json",
    [branded + "signature"]: await live[0].signBody(bytes),
    [branded + "event"]: eventHeader(envelope?.event ?? "webhook.test"),
    [branded + "delivery"]: newId("dlv_"),
    [branded + "attempt"]: "1",
    "webhook-id": id,
    "webhook-timestamp": String(seconds),
    "webhook-signature": signatures.join(" "),
  };
}

/** Percent-encodes "%" and every character that is not printable ASCII. */
function eventHeader(name: string): string {
  return name.replace(/%|[^ -~]/gu, (character: string): string => encodeURIComponent(character));
}

function envelopeOf(body: Uint8Array): Envelope | undefined {
  try {
    return parseEnvelope(body);
  } catch {
    return undefined; // a raw body
  }
}

function newId(prefix: string): string {
  return prefix + crypto.randomUUID().replaceAll("-", "");
}
