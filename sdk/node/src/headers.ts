import { VerificationError } from "./error.js";

type Value = string | number | readonly string[] | null | undefined;

/** Fetch `Headers`, a `Map`, a list of pairs, or an object such as Node's `request.headers`. Names may be in any letter case. */
export type RequestHeaders = Headers | Iterable<readonly [string, Value]> | Readonly<Record<string, Value>>;

/**
 * Returns a look-up by name, which also knows CGI's names such as HTTP_WEBHOOK_ID. Repeated lines are
 * joined with commas, as Node and Fetch may already have done.
 */
export function readHeaders(headers: unknown): (name: string) => string {
  const refusal = (): VerificationError =>
    new VerificationError(
      "missing_header",
      "the headers are not names with values; pass request.headers after the body",
    );
  if (typeof headers !== "object" || headers === null) throw refusal();
  // A whole request or event. A header that is called "headers" is text, or a list of it, and Next.js's
  // own Headers have a field of that name.
  const inner = "headers" in headers && !(Symbol.iterator in headers) ? headers.headers : undefined;
  if (typeof inner === "object" && inner !== null && !Array.isArray(inner)) throw refusal();
  const lines = Symbol.iterator in headers ? (headers as Iterable<unknown>) : Object.entries(headers);
  const values = new Map<string, string>();
  for (const line of lines) {
    if (!Array.isArray(line)) throw refusal();
    const name = String(line[0]).toLowerCase();
    const added = headerText(line[1]);
    const before = values.get(name);
    values.set(name, before ? `${before},${added}` : added);
  }
  return (name) => {
    const lower = name.toLowerCase();
    const cgi = lower === "content-length" ? "content_length" : `http_${lower.replaceAll("-", "_")}`;
    return values.get(lower) ?? values.get(cgi) ?? "";
  };
}

export function headerText(value: unknown): string {
  if (Array.isArray(value)) return value.map(headerText).join(",");
  return typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
}

/** Undoes the repetition of one value. Values that differ stay joined, and then match nothing. */
export function single(value: string): string {
  const [first = "", ...rest] = value.split(",").map((part) => part.trim());
  return rest.every((other) => other === first) ? first : value;
}

/** Splits at spaces and commas alike, since a comma both follows a version and joins two lines. */
export function words(value: string): string[] {
  return value.split(/[, \t\r\n]+/);
}

/** Accepts only a number's one plain spelling, of a size that every language holds exactly. */
export function parseWhole(text: string): number | undefined {
  return /^(0|[1-9][0-9]{0,14})$/.test(text) ? Number(text) : undefined;
}

/** The start of X-Ariftly-Signature and its kin. */
export function brandPrefix(brand = "Ariftly"): string {
  if (!/^[A-Za-z0-9][A-Za-z0-9-]{0,39}$/.test(brand)) {
    throw new TypeError("sealpost: brand must be up to 40 letters, digits and hyphens, such as Ariftly");
  }
  return `X-${brand}-`;
}
