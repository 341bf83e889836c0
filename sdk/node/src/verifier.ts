import { type RawBody, readRequest, toBytes } from "./body.js";
import { VerificationError } from "./error.js";
import { brandPrefix, headerText, parseWhole, readHeaders, type RequestHeaders, single } from "./headers.js";
import { createMiddleware, type Middleware } from "./middleware.js";
import { type Keys, parseKeys, type Secrets } from "./secret.js";
import { checkBody, checkStandard, malformed } from "./signatures.js";

export interface VerifierOptions {
  /** How far a delivery's timestamp may be from this machine's clock, either way. The default is 300. */
  toleranceSeconds?: number | undefined;
  /**
   * Checks X-Ariftly-Signature in place of the webhook-* headers. That signature covers no time, so a
   * captured request stays valid for as long as the secret does. A public key cannot check it.
   */
  bodyOnly?: boolean | undefined;
  /** The sender's SEALPOST_BRAND, the middle of X-Ariftly-Signature. The default is "Ariftly". */
  brand?: string | undefined;
  /** The most that `middleware` and `verifyRequest` read. The default is 2 MiB. */
  maxBodyBytes?: number | undefined;
  /** The clock, in milliseconds. The default is `Date.now`. */
  now?: (() => number) | undefined;
}

/** Checks deliveries against a set of secrets and public keys. Build one at start-up, and `await` every check. */
export class Verifier {
  readonly #keys: Keys;
  readonly #tolerance: number;
  readonly #bodyOnly: boolean;
  readonly #bodyHeader: string;
  readonly #maxBodyBytes: number;
  readonly #now: () => number;

  /** Throws a `TypeError` that names an unusable secret or option. Spaces around a secret are dropped. */
  constructor(secrets: Secrets, options: VerifierOptions = {}) {
    this.#keys = parseKeys(secrets);
    if (typeof options !== "object")
      throw new TypeError("sealpost: the second argument is options; pass several secrets as one array");
    const {
      toleranceSeconds = 300,
      bodyOnly = false,
      brand,
      maxBodyBytes = 2 ** 21,
      now = () => Date.now(),
      ...rest
    } = options;
    const [unknown] = Object.keys(rest);
    if (unknown)
      throw new TypeError(`sealpost: ${unknown} is not one of toleranceSeconds, bodyOnly, brand, maxBodyBytes and now`);
    // The text "false" from an environment variable must not switch replay protection off.
    if (typeof bodyOnly !== "boolean") throw new TypeError("sealpost: bodyOnly must be true or false");
    if (bodyOnly) requireSecret(this.#keys);
    if (typeof now !== "function") throw new TypeError("sealpost: now must be a function, such as Date.now");
    this.#tolerance = atLeastOne("toleranceSeconds", toleranceSeconds);
    this.#maxBodyBytes = atLeastOne("maxBodyBytes", maxBodyBytes);
    this.#bodyOnly = bodyOnly;
    this.#bodyHeader = brandPrefix(brand) + "Signature";
    this.#now = now;
  }

  /**
   * Checks a request, given its body exactly as it arrived, or rejects with a `VerificationError`.
   *
   * It resolves to the signed webhook-id. For one event that is its id, the same on every retry. A batch's
   * id ("batch_…") changes when its events are grouped anew, and with `bodyOnly` the id is empty, so drop
   * duplicates by each envelope's `event_id`.
   */
  async verify(body: RawBody, headers: RequestHeaders): Promise<string> {
    const bytes = toBytes(body);
    const header = readHeaders(headers);
    const content = { body: bytes, contentLength: header("content-length") };
    if (this.#bodyOnly) {
      await checkBody(this.#keys.secrets, { ...content, value: header(this.#bodyHeader) }, this.#bodyHeader);
      return "";
    }
    const missing = ["webhook-signature", "webhook-id", "webhook-timestamp"].find((name) => !header(name));
    if (missing) throw this.#missing(missing, header(this.#bodyHeader) !== "");
    const id = single(header("webhook-id"));
    const seconds = parseWhole(single(header("webhook-timestamp")));
    if (seconds === undefined) throw malformed("webhook-timestamp is not a whole number of Unix seconds");
    // The signature comes first, so that a complaint about the clock is only made of a true delivery.
    await checkStandard(this.#keys, { ...content, value: header("webhook-signature") }, id, seconds);
    this.#checkTime(seconds);
    return id;
  }

  /** Like `verify`, for a Fetch `Request`. It reads at most `maxBodyBytes`, and leaves the request readable. */
  async verifyRequest(request: Request): Promise<string> {
    return this.verify(await readRequest(request, this.#maxBodyBytes), request.headers);
  }

  /**
   * Middleware for Express and `node:http`, to be mounted before any body parser, and a hook for Fastify's
   * `onRequest`. It passes on only verified requests, with the raw bytes in `request.body` and
   * `request.rawBody`, and the id in `request.eventId`; Fastify then parses `body` as usual. It answers
   * the others itself, with the reason as plain text: 401, or 413 for a body over `maxBodyBytes`.
   */
  middleware(): Middleware {
    return createMiddleware((body, headers) => this.verify(body, headers), this.#maxBodyBytes);
  }

  #missing(name: string, hasBodySignature: boolean): VerificationError {
    const advice = hasBodySignature
      ? `let the webhook-* headers through any proxy, or choose body-only verification to accept ${this.#bodyHeader} alone, which does not stop replays`
      : "pass all of the request's headers, and check that no proxy drops it";
    return new VerificationError("missing_header", `${name} is missing; ${advice}`);
  }

  #checkTime(seconds: number): void {
    const now = Math.floor(this.#now() / 1000);
    const skew = Math.abs(now - seconds);
    if (skew <= this.#tolerance) return;
    const advice =
      seconds / 100 > now
        ? "it looks like milliseconds, and must be seconds"
        : "check both clocks, and verify a request as soon as it arrives";
    throw new VerificationError(
      "bad_timestamp",
      `webhook-timestamp is ${String(skew)} s ${seconds < now ? "behind" : "ahead of"} this machine's clock, ` +
        `and the tolerance is ${String(this.#tolerance)} s; ${advice}`,
    );
  }
}

/**
 * Checks the value of a request's X-Ariftly-Signature header against its body. It rejects with a
 * `VerificationError` if they do not match, and with a `TypeError` if the secret is unusable.
 *
 * This signature covers no time, so it cannot tell a replayed request from a new one. A `Verifier` can.
 */
export async function verifySignature(
  secret: string | undefined,
  body: RawBody,
  signature: string | readonly string[] | null | undefined,
): Promise<void> {
  const keys = parseKeys(secret);
  requireSecret(keys);
  const signed = { body: toBytes(body), contentLength: "", value: headerText(signature) };
  await checkBody(keys.secrets, signed, "the signature header");
}

function requireSecret(keys: Keys): void {
  if (keys.secrets.length > 0) return;
  throw new TypeError(
    "sealpost: a public key cannot check the body-only signature; pass the subscription's signing secret",
  );
}

function atLeastOne(name: string, value: number): number {
  if (!Number.isFinite(value) || value < 1) throw new TypeError(`sealpost: ${name} must be a number, at least 1`);
  return value;
}
