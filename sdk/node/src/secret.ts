import { concat, utf8 } from "./body.js";

/**
 * A signing secret or, during a rotation, several. `undefined` is refused at run time; the type
 * allows it so that `process.env.NAME` can be passed as it is.
 */
export type Secrets = string | undefined | readonly (string | undefined)[];

const prefix = "whsec_";
const base64 = /^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/;

class Key {
  readonly #bytes: Uint8Array<ArrayBuffer>;
  #imported: Promise<CryptoKey> | undefined;

  constructor(bytes: Uint8Array<ArrayBuffer>) {
    this.#bytes = bytes;
  }

  async sign(message: Uint8Array<ArrayBuffer>): Promise<Uint8Array> {
    this.#imported ??= crypto.subtle.importKey("raw", this.#bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
    return new Uint8Array(await crypto.subtle.sign("HMAC", await this.#imported, message));
  }
}

/** One secret, and the two signatures made with it. Its errors never hold the text. */
export class Secret {
  readonly #text: Key;
  readonly #standard: Key;

  constructor(given: unknown, label: string) {
    const refuse = (why: string): TypeError => new TypeError(`sealpost: ${label}: ${why}`);
    if (given === undefined || given === null || given === "")
      throw refuse("it is empty; is its environment variable set?");
    if (typeof given !== "string") throw refuse("it is not a string");
    const text = given.trim();
    if (!/^[ -~]{16,256}$/.test(text)) throw refuse("a signing secret is 16 to 256 printable ASCII characters");
    if (/^ak_(live|test|root)_/.test(text)) throw refuse("this is an API key, not a signing secret");
    this.#text = this.#standard = new Key(utf8(text));
    if (text.startsWith(prefix)) {
      const encoded = text.slice(prefix.length);
      const raw = base64.test(encoded) ? atob(encoded) : "";
      if (raw.length < 24 || raw.length > 64) {
        throw refuse("a signing secret with the standard prefix must go on with the base64 of 24 to 64 bytes");
      }
      this.#standard = new Key(Uint8Array.from(raw, (character) => character.charCodeAt(0)));
    }
  }

  /** The value of X-Ariftly-Signature. */
  async signBody(body: Uint8Array): Promise<string> {
    // Copied, because Web Crypto refuses a view of shared memory.
    const sum = await this.#text.sign(concat([body]));
    return "sha256=" + Array.from(sum, (byte) => byte.toString(16).padStart(2, "0")).join("");
  }

  /** What follows "v1," in webhook-signature. */
  async signStandard(id: string, seconds: number, body: Uint8Array): Promise<string> {
    const sum = await this.#standard.sign(concat([utf8(`${id}.${String(seconds)}.`), body]));
    return btoa(String.fromCharCode(...sum));
  }
}

export function parseSecrets(secrets: Secrets): [Secret, ...Secret[]] {
  const given: readonly unknown[] = Array.isArray(secrets) ? secrets : [secrets];
  const [first, ...rest] = Array.from(given, (text, i) => new Secret(text, `secret ${String(i + 1)}`));
  if (!first) throw new TypeError("sealpost: no secret is given; pass the subscription's signing secret");
  return [first, ...rest];
}

/** Takes the same time wherever the two differ. Web Crypto has no such function. */
export function constantTimeEqual(got: string, want: string): boolean {
  let difference = got.length ^ want.length;
  for (let i = 0; i < want.length; i++) difference |= got.charCodeAt(i) ^ want.charCodeAt(i);
  return difference === 0;
}
