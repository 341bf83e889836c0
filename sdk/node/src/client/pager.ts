import type { Call } from "./call.js";
import { notSealpost } from "./failure.js";
import type { CallOptions } from "./settings.js";
import type { Transport } from "./transport.js";

export const largestPage = 250;

/** A part of a list. */
export interface Page<T> {
  data: T[];
  /** Null on the last page. Only that marks the end: a search can have short and empty pages before it. */
  next_cursor: string | null;
}

/** A list on the server. `for await` yields every item, and fetches pages as they are needed. */
export class Pager<T> implements AsyncIterable<T> {
  readonly #fetch: (paging: object) => Promise<Page<T>>;

  constructor(transport: Transport, call: Call, options?: CallOptions) {
    this.#fetch = (paging) =>
      transport.fetch({ ...call, query: { ...call.query, ...paging }, proof: "next_cursor" }, options);
  }

  /** Returns the page at a cursor, or the first. It holds up to `limit` items: 50 by default, and 250 at most. */
  async page(paging: { cursor?: string | null | undefined; limit?: number | undefined } = {}): Promise<Page<T>> {
    const page = await this.#fetch(paging);
    if (!Array.isArray(page.data)) throw notSealpost(200);
    return page;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T, void> {
    let page = await this.page({ limit: largestPage });
    yield* page.data;
    while (page.next_cursor) {
      page = await this.page({ cursor: page.next_cursor, limit: largestPage });
      yield* page.data;
    }
  }
}
