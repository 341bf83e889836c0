import { type RawBody, toBytes } from "./body.js";

/** The body of a delivery or a member of a batch, with data of type `T`. */
export interface Envelope<T = unknown> {
  /** The event's name, such as "invoice.paid". */
  event: string;
  /** The same on every retry and replay. */
  event_id: string;
  /** RFC 3339, in UTC. */
  created_at: string;
  /** Absent unless the publisher named one. */
  account?: string;
  data: T;
}

const decoder = new TextDecoder("utf-8", { fatal: true });
const rawAdvice = "with the raw format, decode it directly";

/**
 * Decodes a body that has been verified; it checks no signature itself, and does not check `data`
 * against `T`. As with any `JSON.parse`, whole numbers past 2^53 are rounded.
 *
 * Throws a `SyntaxError` for a batch, which `parseBatch` reads, and for any other body, such as that
 * of a subscription with the raw format.
 */
export function parseEnvelope<T = unknown>(body: RawBody): Envelope<T> {
  const value = decode(body);
  if (Array.isArray(value)) {
    throw new SyntaxError(
      "sealpost: the body is not an envelope but a list; " +
        `read a batch with parseBatch, which also takes one envelope, or ${rawAdvice}`,
    );
  }
  return asEnvelope(value, "the body");
}

/**
 * Like `parseEnvelope`, and returns the events of a batch in order. It also takes one envelope, so a
 * receiver that uses it works with batching on or off.
 *
 * An event can come again in another batch: drop duplicates by each `event_id`.
 */
export function parseBatch<T = unknown>(body: RawBody): Envelope<T>[] {
  const value = decode(body);
  if (!Array.isArray(value)) return [asEnvelope(value, "the body")];
  if (value.length === 0) throw new SyntaxError(`sealpost: the body is an empty list, which no batch is; ${rawAdvice}`);
  return value.map((member, i) => asEnvelope(member, `member ${String(i + 1)} of the batch`));
}

function decode(body: RawBody): unknown {
  const bytes = toBytes(body);
  try {
    return JSON.parse(decoder.decode(bytes));
  } catch (cause) {
    throw new SyntaxError(notAnEnvelope("the body"), { cause });
  }
}

function asEnvelope<T>(value: unknown, name: string): Envelope<T> {
  if (!isEnvelope(value)) throw new SyntaxError(notAnEnvelope(name));
  return value as Envelope<T>;
}

function notAnEnvelope(name: string): string {
  return `sealpost: ${name} is not an envelope of event, event_id, created_at and data; ${rawAdvice}`;
}

function isEnvelope(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  const { event, event_id, created_at, account = "", data } = value as Record<string, unknown>;
  return (
    [event, event_id].every((text) => typeof text === "string" && text !== "") &&
    typeof created_at === "string" &&
    /^\d{4}-\d\d-\d\dT/.test(created_at) &&
    !Number.isNaN(Date.parse(created_at)) &&
    typeof account === "string" &&
    data !== undefined
  );
}
