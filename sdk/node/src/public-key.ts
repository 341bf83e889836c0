import { fromBase64, toBase64 } from "./encoding.js";

export const publicPrefix = "whpk_";

const prime = 2n ** 255n - 19n;
const order = 2n ** 252n + 27742317777372353535851937790883648493n;

/** Checks the "v1a" entries of webhook-signature. Its errors never hold the text. */
export class PublicKey {
  readonly #bytes: Uint8Array<ArrayBuffer>;
  #imported: Promise<CryptoKey> | undefined;

  /**
   * Refuses any 32 bytes that key generation cannot give: anyone can sign for some of those, and
   * implementations of Ed25519 disagree about the others.
   */
  constructor(text: string, refuse: (why: string) => TypeError) {
    const encoded = text.slice(publicPrefix.length);
    this.#bytes = fromBase64(encoded);
    if (this.#bytes.length !== 32 || toBase64(this.#bytes) !== encoded) {
      throw refuse("a public key must go on after its prefix with the standard base64 of 32 bytes");
    }
    if (!hasPrimeOrder(this.#bytes)) {
      throw refuse("this is not a usable Ed25519 public key; copy the subscription's public_key again");
    }
  }

  async verify(message: Uint8Array<ArrayBuffer>, signature: Uint8Array<ArrayBuffer>): Promise<boolean> {
    // Runtimes disagree about an R that is the neutral point and an S past the order, and no signer makes either.
    if (littleEndian(signature.subarray(0, 32)) === 1n || littleEndian(signature.subarray(32)) >= order) return false;
    this.#imported ??= crypto.subtle.importKey("raw", this.#bytes, "Ed25519", false, ["verify"]).catch((cause) => {
      throw new Error("sealpost: this runtime's Web Crypto has no Ed25519; upgrade it, or verify with the secret", {
        cause,
      });
    });
    return crypto.subtle.verify("Ed25519", await this.#imported, signature, message);
  }
}

function littleEndian(bytes: Uint8Array): bigint {
  return bytes.reduceRight((number, byte) => (number << 8n) | BigInt(byte), 0n);
}

/**
 * Whether the key is the one encoding of a point in the base point's group, other than the neutral point.
 * Web Crypto has no such check. This one multiplies the point by the group's order with the ladder of
 * RFC 7748, section 5, which needs only y and never gives zero for a y that is off the curve.
 */
function hasPrimeOrder(key: Uint8Array): boolean {
  const y = BigInt.asUintN(255, littleEndian(key)); // without the sign of x, which does not change the order
  if (y === 1n || y + 1n >= prime) return false;
  const [x1, z1] = [1n + y, 1n - y];
  let [x2, z2, x3, z3] = [1n, 0n, x1, z1];
  for (const bit of order.toString(2)) {
    if (bit === "1") [x2, z2, x3, z3] = [x3, z3, x2, z2];
    const [a, b] = [x2 + z2, x2 - z2];
    const [da, cb, aa, bb] = [(x3 - z3) * a, (x3 + z3) * b, a * a, b * b];
    [x3, z3] = [(z1 * (da + cb) ** 2n) % prime, (x1 * (da - cb) ** 2n) % prime];
    [x2, z2] = [(aa * bb) % prime, ((aa - bb) * (aa + 121665n * (aa - bb))) % prime];
    if (bit === "1") [x2, z2, x3, z3] = [x3, z3, x2, z2];
  }
  return z2 === 0n;
}
