import { invalid, type SealpostError } from "./errors.js";
import { anyKey } from "./failure.js";

/** What can be set for one call. */
export interface CallOptions {
  /** Ends the call and its retries, which then rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
  /** Bounds each request: 30,000 by default. `testWebhook` and `deleteTenant` get about a minute more. */
  timeoutMs?: number | undefined;
  /** How often a failed request may be repeated: 5 by default. */
  retries?: number | undefined;
}

/** Which server to call, and as whom. */
export interface ClientOptions extends Omit<CallOptions, "signal"> {
  /** Where Sealpost is served, such as https://hooks.example.com. Undefined is refused. */
  url: string | undefined;
  /** Undefined is refused. */
  apiKey: string | undefined;
  /** The tenant that an operator key acts for. */
  tenant?: string | undefined;
  /** Selects the test environment for an operator key, and suits any test key. */
  sandbox?: boolean | undefined;
  /** Replaces the global `fetch`, as for a proxy. It must honour `redirect` and `signal`. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** Called before each wait for a retry, or for the stream to reconnect. */
  onRetry?: ((cause: SealpostError, waitMs: number) => void) | undefined;
}

/** Options that have been checked, with the defaults filled in. */
export interface Settings extends ClientOptions, CallOptions {
  url: string;
  apiKey: string;
  timeoutMs: number;
  retries: number;
}

export function settingsOf(options: ClientOptions): Settings {
  const { url, apiKey, tenant, sandbox, fetch, onRetry, ...rest } = options;
  // Neither value is quoted in an error, because each gets pasted in the other's place.
  const base = String(url).trim();
  if (!/^https?:\/\/[^/\\?#@\s]+(\/[^?#]*)?$/i.test(base) || !URL.canParse(base) || anyKey.test(base)) {
    throw new TypeError("url must look like https://hooks.example.com, with no credentials or query");
  }
  const key = String(apiKey).trim();
  if (!/^ak_[!-~]+$/.test(key)) {
    throw new TypeError("apiKey must be one word that starts with ak_live_, ak_test_ or ak_root_");
  }
  const defaults = {
    url: new URL(base).href.replace(/\/+$/, "").replace(/(?<!\/)\/v1$/, ""),
    apiKey: key,
    tenant: tenant === undefined ? undefined : tenantId(tenant),
    sandbox,
    fetch,
    onRetry,
    timeoutMs: 30_000,
    retries: 5,
  };
  return forCall(defaults, rest);
}

/** A misspelt option is refused, because dropping one such as the tenant would change what the call does. */
export function forCall(settings: Settings, options: CallOptions = {}): Settings {
  const { signal = settings.signal, timeoutMs = settings.timeoutMs, retries = settings.retries, ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) throw new TypeError(`${unknown} is not an option here`);
  if (typeof timeoutMs !== "number" || !(timeoutMs > 0)) throw new TypeError("timeoutMs must be a number above 0");
  if (typeof retries !== "number" || !(retries >= 0)) throw new TypeError("retries must be a number from 0 up");
  return { ...settings, signal, timeoutMs, retries };
}

/** A blank id is refused, because without a tenant an operator key acts as the operator. */
export function tenantId(id: unknown): string {
  const text = idText(id);
  if (!/^[!-~]+$/.test(text)) throw invalid("tenant", "an id is printable ASCII characters, without spaces");
  return text;
}

/** Returns "" for what is no id, such as undefined. */
export function idText(id: unknown): string {
  return typeof id === "string" || typeof id === "number" || typeof id === "bigint" ? String(id).trim() : "";
}
