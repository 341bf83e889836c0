import { type Call, requestOf } from "./call.js";
import { NoReplyError } from "./errors.js";
import { noReply, notSealpost, refusal } from "./failure.js";
import type { Settings } from "./settings.js";

/** Far above the largest page. It keeps a wrong URL from filling the memory. */
export const longestReply = 256 << 20;
const longestError = 64 << 10;
/** A timer that is set for longer fires at once. */
const longestTimerMs = 2 ** 31 - 1;

/** One request and its reply, which the caller's signal or a timer can end. */
export class Exchange {
  readonly #settings: Settings;
  readonly #controller = new AbortController();
  readonly #abort = (): void => this.#controller.abort();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timeout: NoReplyError | undefined;
  response!: Response;

  private constructor(settings: Settings) {
    this.#settings = settings;
    settings.signal?.addEventListener("abort", this.#abort);
  }

  /**
   * Sends the request, and returns once a 2xx reply has begun with one of the media types, if any are given. The
   * call's timeout keeps running. The caller must `close` the result.
   */
  static async open(call: Call, settings: Settings, mediaTypes?: string[]): Promise<Exchange> {
    const [url, init] = requestOf(call, settings);
    settings.signal?.throwIfAborted();
    const exchange = new Exchange(settings);
    try {
      exchange.#limit(settings.timeoutMs + (call.extraSeconds ?? 0) * 1000);
      await exchange.#send(url, init, mediaTypes);
      return exchange;
    } catch (error) {
      exchange.close();
      throw error;
    }
  }

  async #send(url: string, init: RequestInit, mediaTypes?: string[]): Promise<void> {
    const { fetch = globalThis.fetch, apiKey, signal } = this.#settings;
    this.response = await this.#guarded(() => fetch(url, { ...init, signal: this.#controller.signal }));
    const { ok, status, headers } = this.response;
    if (!ok) {
      const body = await this.text(longestError).catch(() => ""); // the status says enough without it
      signal?.throwIfAborted();
      throw refusal(this.response, body, apiKey);
    }
    if (mediaTypes && !mediaTypes.includes(headers.get("Content-Type")?.split(";")[0] ?? "")) throw notSealpost(status);
  }

  /**
   * Yields the body as it arrives. `silenceMs` replaces the call's timeout with a limit on each wait for the server,
   * so that a slow consumer does not trip it.
   */
  async *chunks(silenceMs?: number): AsyncGenerator<Uint8Array, void> {
    const reader = this.response.body?.getReader();
    while (reader) {
      if (silenceMs) this.#limit(silenceMs);
      const { done, value } = await this.#guarded(() => reader.read());
      if (silenceMs) clearTimeout(this.#timer);
      if (done) return;
      yield value;
    }
  }

  async text(limit = longestReply): Promise<string> {
    const decoder = new TextDecoder();
    let text = "";
    for await (const chunk of this.chunks()) {
      text += decoder.decode(chunk, { stream: true });
      if (text.length > limit) throw notSealpost(this.response.status);
    }
    return text + decoder.decode();
  }

  /** Drops the connection, unless the reply has been read to its end. */
  close(): void {
    clearTimeout(this.#timer);
    this.#settings.signal?.removeEventListener("abort", this.#abort);
    this.#abort();
  }

  #limit(ms: number): void {
    clearTimeout(this.#timer);
    const expire = (): void => {
      this.#timeout = new NoReplyError("timeout", `no reply from ${this.#settings.url} within ${ms} ms`);
      this.#abort();
    };
    this.#timer = setTimeout(expire, Math.min(ms, longestTimerMs));
  }

  async #guarded<T>(step: () => Promise<T>): Promise<T> {
    const { signal, url, apiKey } = this.#settings;
    try {
      return await step();
    } catch (failure) {
      signal?.throwIfAborted();
      throw this.#timeout ?? noReply(failure, url, apiKey);
    }
  }
}
