// JSON for the client and the outbox, which loses no digit of a whole number and can carry text untouched.

// A program that both imports and requires this package holds two copies of RawJSON.
const rawMark = Symbol.for("sealpost.RawJSON");

/** JSON text that is sent as it is, less a byte-order mark and any white space around the value. */
export class RawJSON {
  readonly text: string;

  /** Bytes are UTF-8, or UTF-16 with a byte-order mark. Throws unless it is one JSON value. */
  constructor(json: string | Uint8Array) {
    this.text = (typeof json === "string" ? json : decode(json)).trim();
    if (hasHalfACharacter(this.text)) throw new SyntaxError("the JSON text holds half of a surrogate pair");
    JSON.parse(this.text);
    Object.defineProperty(this, rawMark, { value: true });
  }
}

function decode(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

/** Reports a lone surrogate. UTF-8 would turn it into U+FFFD, and so could make two texts one. */
export function hasHalfACharacter(text: string): boolean {
  return /\p{Surrogate}/u.test(text);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * Is `JSON.stringify` that also writes a bigint and a `RawJSON`. It throws a `TypeError` for a value that
 * `JSON.stringify` would silently turn into another, such as NaN or a Map.
 */
export function stringify(value: unknown): string {
  const mark = crypto.randomUUID();
  const verbatim: string[] = [];
  const text = JSON.stringify(value, function (this: Record<string, unknown>, name, item: unknown) {
    const original = this[name];
    if (typeof item === "bigint") return mark + (verbatim.push(item.toString()) - 1);
    if (isObject(item) && rawMark in item) return mark + (verbatim.push(item.text as string) - 1);
    const kind = lossyKind(original, item);
    if (kind) throw new TypeError(`holds ${kind}${name ? ` at ${JSON.stringify(name)}` : ""}, which JSON cannot carry`);
    return item;
  }) as string | undefined;
  if (text === undefined) throw new TypeError("is required; it can be any JSON value");
  if (verbatim.length === 0) return text;
  return text.replace(new RegExp(`"${mark}(\\d+)"`, "g"), (_, index: string) => verbatim[Number(index)] ?? "");
}

/** `item` is what the value's own toJSON made of `original`. */
function lossyKind(original: unknown, item: unknown): string | undefined {
  if (typeof item === "number" && !Number.isFinite(item)) return String(item);
  if (original instanceof Date && item === null) return "an invalid Date";
  if (ArrayBuffer.isView(original) || original instanceof ArrayBuffer) return "bytes (put JSON text in a RawJSON)";
  if (item instanceof Map) return "a Map";
  if (item instanceof Set) return "a Set";
  if (item instanceof Promise) return "a Promise";
  return undefined;
}

/** Is `JSON.parse`, except that a whole number past 2^53 becomes a bigint. */
export function parse(text: string): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const mark = crypto.randomUUID();
  let marked = "";
  let copied = 0;
  for (const [token, at] of outsideStrings(text, /"|-?\d[\d.eE+-]*/g)) {
    if (/^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token))) {
      marked += `${text.slice(copied, at)}"${mark}${token}"`;
      copied = at + token.length;
    }
  }
  return JSON.parse(marked + text.slice(copied), (_, item: unknown) =>
    typeof item === "string" && item.startsWith(mark) ? BigInt(item.slice(mark.length)) : item,
  );
}

/** Returns the text of each item of a valid JSON list, or of each name and value of an object in turn. */
export function partsOf(json: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = 0;
  for (const [token, at] of outsideStrings(json, /["[\]{},:]/g)) {
    if (token === "[" || token === "{") {
      if (depth++ === 0) start = at + 1;
    } else if (token === "]" || token === "}" ? --depth === 0 : depth === 1) {
      parts.push(json.slice(start, at).trim());
      start = at + 1;
    }
  }
  return parts.filter((part) => part !== "");
}

/** Returns the text of a valid JSON object's member. */
export function memberOf(json: string, name: string): string | undefined {
  const parts = partsOf(json);
  return parts.find((_, i) => i % 2 === 1 && parts[i - 1] === `"${name}"`);
}

/** Yields each match outside the JSON strings, with its place. The pattern must also match a quotation mark. */
function* outsideStrings(text: string, pattern: RegExp): Generator<[string, number]> {
  for (let match; (match = pattern.exec(text)); ) {
    if (match[0] !== '"') {
      yield [match[0], match.index];
      continue;
    }
    // A pattern for the whole string would run out of stack on a long one.
    let end = pattern.lastIndex;
    while (end < text.length && text[end] !== '"') end += text[end] === "\\" ? 2 : 1;
    pattern.lastIndex = end + 1;
  }
}
