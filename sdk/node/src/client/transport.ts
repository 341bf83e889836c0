import { isObject, memberOf, parse, partsOf } from "../json.js";
import type { Call } from "./call.js";
import { NotFoundError } from "./errors.js";
import { Exchange } from "./exchange.js";
import { notSealpost } from "./failure.js";
import { retrying } from "./retry.js";
import { type CallOptions, forCall, type Settings } from "./settings.js";

/** A search can read for a while before it finds more to send. */
const exportSilenceMs = 300_000;

/** Makes calls with their retries, and reads their replies. */
export class Transport {
  /** It is private so that printing a client or a pager cannot show the key. */
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  settings(options?: CallOptions): Settings {
    return forCall(this.#settings, options);
  }

  async fetch<T>(call: Call, options?: CallOptions): Promise<T> {
    return (await this.fetchWithHeaders<T>(call, options))[0];
  }

  async fetchWithHeaders<T>(call: Call, options?: CallOptions): Promise<[T, Headers]> {
    const settings = this.settings(options);
    const [text, { status, headers }] = await retrying(call, settings, () => read(call, settings));
    return [replyOf(text, status, call) as T, headers];
  }

  /** Makes a call that has no reply. If an earlier try may have deleted the thing, its absence is success. */
  async perform(call: Call, options?: CallOptions): Promise<void> {
    const settings = this.settings(options);
    const deletes = call.method === "DELETE" && call.path.endsWith("}");
    await retrying(call, settings, async (mayHaveRun) => {
      try {
        const [, { status }] = await read(call, settings);
        if (status !== 204) throw notSealpost(status);
      } catch (error) {
        if (!(deletes && mayHaveRun && error instanceof NotFoundError)) throw error;
      }
    });
  }

  /** Yields a reply as it arrives. It is retried only until it has begun. */
  async *download(call: Call, mediaTypes: string[], options?: CallOptions): AsyncGenerator<Uint8Array, void> {
    const settings = this.settings(options);
    const exchange = await retrying(call, settings, () => Exchange.open(call, settings, mediaTypes));
    try {
      yield* exchange.chunks(exportSilenceMs);
    } finally {
      exchange.close();
    }
  }
}

async function read(call: Call, settings: Settings): Promise<[string, Response]> {
  const exchange = await Exchange.open(call, settings);
  try {
    return [await exchange.text(), exchange.response];
  } finally {
    exchange.close();
  }
}

/** Parses a reply, and gives each event in it the text of its data. */
export function replyOf(text: string, status: number, { proof, events }: Partial<Call>): Record<string, unknown> {
  try {
    const reply = parse(text);
    if (!isObject(reply) || (proof !== undefined && !(proof in reply))) throw notSealpost(status);
    if (events && "next_cursor" in reply) {
      const items = reply.data as Record<string, unknown>[];
      partsOf(memberOf(text, "data") ?? "").forEach((item, i) => {
        items[i] = { ...items[i], raw_data: memberOf(item, "data") };
      });
    } else if (events) {
      reply.raw_data = memberOf(text, "data");
    }
    return reply;
  } catch {
    throw notSealpost(status);
  }
}
