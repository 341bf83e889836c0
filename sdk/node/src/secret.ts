import { fromBase64, toBase64, toHex } from "./encoding.js";
import { concat, utf8 } from "./body.js";
import { PublicKey, publicPrefix } from "./public-key.js";

/**
 * A signing secret or a public key ("whpk_…"), or several of either, as during a rotation. `undefined`
 * is refused at run time; the type allows it so that `process.env.NAME` can be passed as it is.
 */
export type Secrets = string | undefined | readonly (string | undefined)[];

/** What a receiver holds, by kind. */
export interface Keys {
  secrets: Secret[];
  publicKeys: PublicKey[];
}

type Refuse = (why: string) => TypeError;

const prefix = "whsec_";
// It also finds a key that has quotes or a variable's name around it.
const holdsPublicKey = /^whpk_|whpk_[a-z0-9+/_-]{43}/i;
// It demands the length of a key, because some services start ordinary secrets with this prefix.
const privateKey = /^whsk_([A-Za-z0-9+/_-]{43}=?|[A-Za-z0-9+/_-]{86}(==)?)$/;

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

  constructor(text: string, refuse: Refuse) {
    // Anyone who has seen a public key could sign with it.
    if (holdsPublicKey.test(text)) throw refuse("this holds a public key, which cannot serve as a signing secret");
    if (!/^[ -~]{16,256}$/.test(text)) throw refuse("a signing secret is 16 to 256 printable ASCII characters");
    if (/^ak_(live|test|root)_/.test(text)) throw refuse("this is an API key, not a signing secret");
    this.#text = this.#standard = new Key(utf8(text));
    if (text.startsWith(prefix)) {
      const raw = fromBase64(text.slice(prefix.length));
      if (raw.length < 24 || raw.length > 64) {
        throw refuse("a signing secret with the standard prefix must go on with the base64 of 24 to 64 bytes");
      }
      this.#standard = new Key(raw);
    }
  }

  /** The value of X-Ariftly-Signature. */
  async signBody(body: Uint8Array): Promise<string> {
    // Copied, because Web Crypto refuses a view of shared memory.
    return "sha256=" + toHex(await this.#text.sign(concat([body])));
  }

  /** What follows "v1," in webhook-signature, given the id, timestamp and body joined by full stops. */
  async signStandard(message: Uint8Array<ArrayBuffer>): Promise<string> {
    return toBase64(await this.#standard.sign(message));
  }
}

/** Returns each text without the spaces around it, with a maker of errors that name its place in the list. */
export function listSecrets(secrets: Secrets): [string, Refuse][] {
  const given: readonly unknown[] = Array.isArray(secrets) ? secrets : [secrets];
  if (given.length === 0) throw new TypeError("sealpost: no secret is given; pass the subscription's signing secret");
  return Array.from(given, (text, i) => {
    const refuse: Refuse = (why) => new TypeError(`sealpost: secret ${String(i + 1)}: ${why}`);
    if (text === undefined || text === null || text === "") {
      throw refuse("it is empty; is its environment variable set?");
    }
    if (typeof text !== "string") throw refuse("it is not a string");
    return [text.trim(), refuse];
  });
}

export function parseKeys(given: Secrets): Keys {
  const keys: Keys = { secrets: [], publicKeys: [] };
  for (const [text, refuse] of listSecrets(given)) {
    if (privateKey.test(text)) {
      throw refuse(
        "this is a private key, which only a sender holds; give the subscription's public_key, which starts with whpk_",
      );
    }
    if (text.startsWith(publicPrefix)) keys.publicKeys.push(new PublicKey(text, refuse));
    else keys.secrets.push(new Secret(text, refuse));
  }
  return keys;
}

/** Takes the same time wherever the two differ. Web Crypto has no such function. */
export function constantTimeEqual(got: string, want: string): boolean {
  let difference = got.length ^ want.length;
  for (let i = 0; i < want.length; i++) difference |= got.charCodeAt(i) ^ want.charCodeAt(i);
  return difference === 0;
}
