import type { Call } from "./call.js";
import { notSealpost } from "./failure.js";
import { largestPage, Pager } from "./pager.js";
import { eventJSON, withRepeats } from "./publish.js";
import { Routes } from "./routes.js";
import { type CallOptions, type ClientOptions, settingsOf, tenantId } from "./settings.js";
import { follow, type StreamedEvent, type StreamOptions } from "./stream.js";
import { Transport } from "./transport.js";
import type * as api from "./types.js";

/**
 * Calls Sealpost's HTTP API.
 *
 * A call that is safe to repeat is retried when the server is unreachable or busy. That includes publishing, which
 * always carries an idempotency key. A call that creates something else is repeated only if it cannot have taken effect.
 */
export class Client extends Routes {
  readonly #transport: Transport;

  /** Checks the options, and makes no request. */
  constructor(options: ClientOptions) {
    const transport = new Transport(settingsOf(options));
    super(transport);
    this.#transport = transport;
  }

  /** Returns a client that acts for the tenant. */
  forTenant(id: string): Client {
    return new Client({ ...this.#transport.settings(), tenant: tenantId(id) });
  }

  /** Returns a client that acts in the test environment. */
  sandbox(): Client {
    return new Client({ ...this.#transport.settings(), sandbox: true });
  }

  /**
   * Stores an event, once however often the request is retried. Its data may be or hold a bigint or a `RawJSON`.
   * Without an `idempotency_key` or an `id`, a random key covers the retries of this call alone.
   */
  async publish(event: api.NewEvent, options?: CallOptions): Promise<api.Receipt> {
    const call: Call = { method: "POST", path: "/v1/events", json: await eventJSON(event), proof: "id", repeatable: true };
    const [receipt, headers] = await this.#transport.fetchWithHeaders<api.Receipt>(call, options);
    return { ...receipt, repeated: headers.get("Idempotent-Replayed") === "true" };
  }

  /**
   * Stores all of the events, in order, or none, and returns their receipts in that order. A server takes up to 1,000
   * events and 8 MiB by default. An empty batch sends nothing.
   */
  async publishBatch(events: Iterable<api.NewEvent>, options?: CallOptions): Promise<api.Receipt[]> {
    const items = await Promise.all([...events].map((event, i) => eventJSON(event, `events[${i}].`)));
    if (items.length === 0) return [];
    const call: Call = { method: "POST", path: "/v1/events/batch", json: `{"events":[${items.join()}]}`, repeatable: true };
    const [{ data }, headers] = await this.#transport.fetchWithHeaders<{ data: api.Receipt[] }>(call, options);
    if (!Array.isArray(data) || data.length !== items.length) throw notSealpost(202);
    return withRepeats(data, headers.get("Idempotent-Replayed-Events"));
  }

  /**
   * Yields pages of events in commit order, from a cursor or from the oldest kept, and ends with an empty page once it
   * has caught up. Store each page's `next_cursor` with your own progress, and you see each event once.
   */
  async *feed(options: CallOptions & { cursor?: string | null | undefined } = {}): AsyncGenerator<api.FeedPage, void> {
    const { cursor: start, ...rest } = options;
    const feed = new Pager<api.Event>(this.#transport, { method: "GET", path: "/v1/events/feed", events: true }, rest);
    for (let cursor = start, more = true; more; ) {
      const page = await feed.page({ cursor, limit: largestPage });
      if (!page.next_cursor) throw notSealpost(200);
      [cursor, more] = [page.next_cursor, page.data.length > 0];
      yield { data: page.data, next_cursor: cursor };
    }
  }

  /**
   * Yields events in commit order as they are published. Once it has connected, it reconnects for as long as it takes,
   * without missing or repeating an event. It ends quietly when the signal is aborted, and throws if the first
   * connection fails or the server refuses, as for a revoked key.
   */
  stream(options: StreamOptions = {}): AsyncGenerator<StreamedEvent, void> {
    return follow(this.#transport, options);
  }

  /**
   * Yields the bytes of every delivery that matches, newest first, as CSV or JSON lines. The timeout and the retries
   * cover only the wait for the reply to begin. After an error, what was yielded is incomplete.
   */
  exportDeliveries(query: api.ExportDeliveriesQuery = {}, options?: CallOptions): AsyncGenerator<Uint8Array, void> {
    const call: Call = { method: "GET", path: "/v1/deliveries/export", query };
    return this.#transport.download(call, ["text/csv", "application/x-ndjson"], options);
  }
}
