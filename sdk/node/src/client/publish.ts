import { toHex } from "../encoding.js";
import { isObject, parse, stringify } from "../json.js";
import { jsonOf } from "./call.js";
import { invalid } from "./errors.js";
import type { NewEvent, Receipt } from "./types.js";

/** Writes an event with an idempotency key. `place` goes before the field that an error names. */
export async function eventJSON(event: NewEvent, place = ""): Promise<string> {
  if (!isObject(event)) throw invalid(`${place}event`, "give an object, such as { event: 'invoice.paid', data }");
  const data = exactly(jsonOf(`${place}data`, event.data), event.raw_data);
  // The client adds raw_data and cursor to a fetched event, which can be published anew.
  const head = { ...event, data: undefined, raw_data: undefined, cursor: undefined };
  if (String(head.idempotency_key ?? "").trim() === "") head.idempotency_key = await defaultKey(head, data, place);
  return `${jsonOf(`${place}event`, head).slice(0, -1)},"data":${data}}`;
}

/** Returns a fetched event's own text if its data is still what that says, because parsing has rounded its numbers. */
function exactly(data: string, raw: unknown): string {
  try {
    return typeof raw === "string" && stringify(parse(raw)) === data ? raw.trim() : data;
  } catch {
    return data;
  }
}

const namesNothing = /^(|evt_[0-7][0-9a-hjkmnp-tv-z]{25})$/;

/**
 * Returns a random key, or the one that the server derives from the event's own id. Sending that key keeps retries
 * safe on a node whose version ignores ids.
 */
async function defaultKey(event: NewEvent, data: string, place: string): Promise<string> {
  const json = jsonOf(`${place}id`, event.id ?? null);
  const id = json.startsWith('"') ? (JSON.parse(json) as string).trim() : json;
  if (["null", "true", "false", "{}", "[]"].includes(json) || namesNothing.test(id)) return crypto.randomUUID();
  const encoder = new TextEncoder();
  let content = `${encoder.encode(id).length}:${id}${event.event}\0${event.account ?? ""}\0${data}`;
  if (event.ordering_key) content += `\0${event.ordering_key}`;
  for (const tag of [event.tags ?? []].flat()) content += `\0\0${tag}`;
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", encoder.encode(content)));
  return `id:${toHex(hash)}`;
}

/** Marks the receipts whose indexes are in a header such as "0-499,502". */
export function withRepeats(receipts: Receipt[], header: string | null): Receipt[] {
  const marked = receipts.map((receipt) => ({ ...receipt, repeated: false }));
  for (const [, first, last = first] of (header ?? "").matchAll(/(\d+)(?:-(\d+))?/g)) {
    for (const receipt of marked.slice(Number(first), Number(last) + 1)) receipt.repeated = true;
  }
  return marked;
}
