import { type RawBody, toBytes } from "./body.js";

/** The body of a delivery, with data of type `T`. */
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

/**
 * Decodes a body that has been verified; it checks no signature itself, and does not check `data`
 * against `T`. As with any `JSON.parse`, whole numbers past 2^53 are rounded.
 *
 * Throws a `SyntaxError` for any other body, such as that of a subscription with the raw format.
 */
export function parseEnvelope<T = unknown>(body: RawBody): Envelope<T> {
  const fault =
    "sealpost: the body is not an envelope of event, event_id, created_at and data; with the raw format, decode it directly";
  const bytes = toBytes(body);
  let value: unknown;
  try {
    value = JSON.parse(decoder.decode(bytes));
  } catch (cause) {
    throw new SyntaxError(fault, { cause });
  }
  if (!isEnvelope(value)) throw new SyntaxError(fault);
  return value as Envelope<T>;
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
