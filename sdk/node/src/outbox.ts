// Publishes events inside an application's own PostgreSQL transaction. The application must use the database that
// holds Sealpost's schema, as a role that was given: GRANT EXECUTE ON FUNCTION sealpost.publish TO app;
import { hasHalfACharacter, stringify } from "./json.js";

export { RawJSON } from "./json.js";

/** An event to publish. */
export interface OutboxEvent {
  tenant: string;
  /** Its name, such as invoice.paid. */
  event: string;
  /** Any JSON value. It may be or hold a bigint or a `RawJSON`. */
  data: unknown;
  account?: string | null | undefined;
  /** Makes a second publish of the same content return the first one's id. */
  idempotency_key?: string | null | undefined;
  /** live by default. */
  environment?: "live" | "test" | null | undefined;
  /** Names the events that a subscription with ordered_by_key gets one at a time. */
  ordering_key?: string | null | undefined;
  /** Up to 10 texts that the event can be found by, and that a subscription can ask for. */
  tags?: readonly string[] | null | undefined;
}

/** A `Client` or `PoolClient` of node-postgres, or anything else with its `query`. */
export interface Transaction {
  query(text: string, values: unknown[]): Promise<{ rows: unknown[] }>;
}

const fields = ["tenant", "event", "data", "account", "idempotency_key", "environment", "ordering_key", "tags"];

/**
 * Adds the event to the transaction that is open on `tx`, and returns its id. It is sent if that commits, and never
 * if it rolls back.
 *
 * A refused event rejects with the driver's error, which names the field and, like any failed statement, aborts the
 * transaction. Data is not checked against the catalogue's JSON Schemas.
 */
export async function publish(tx: Transaction, event: OutboxEvent): Promise<string> {
  if ("idleCount" in tx) {
    throw new TypeError("a Pool would publish outside your transaction; pass the client that ran BEGIN");
  }
  const given: Record<string, unknown> = { ...event, data: dataOf(event) };
  for (const [name, value] of Object.entries(given)) {
    if (!fields.includes(name)) throw new TypeError(`${name}: is no field; the fields are ${fields.join(", ")}`);
    if ([value].flat().some((text) => typeof text === "string" && hasHalfACharacter(text))) {
      throw new TypeError(`${name}: holds half of a surrogate pair`);
    }
  }
  // An application may be upgraded before its Sealpost, whose function then lacks the later arguments.
  const names = fields.filter((name) => (given[name] ?? null) !== null || name === "tenant" || name === "event");
  const list = names.map((name, i) => `${name} => $${i + 1}::${name === "tags" ? "text[]" : "text"}`);
  const { rows } = await tx.query(
    `SELECT sealpost.publish(${list.join(", ")}) AS id`,
    names.map((name) => given[name]),
  );
  return (rows[0] as { id: string }).id;
}

function dataOf(event: OutboxEvent): string {
  try {
    return stringify(event.data);
  } catch (cause) {
    throw new TypeError(`data: ${(cause as Error).message}`, { cause });
  }
}
