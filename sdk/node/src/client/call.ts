import { hasHalfACharacter, stringify } from "../json.js";
import { invalid, NotFoundError } from "./errors.js";
import { anyKey } from "./failure.js";
import { idText, type Settings } from "./settings.js";

/** One use of a route. */
export interface Call {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** It may hold one {name}, which `id` replaces. */
  path: string;
  id?: string;
  /** The ids that would make it the path of another route. */
  taken?: string[];
  query?: object;
  body?: object;
  /** The body, if it is JSON text already. */
  json?: string;
  /** A field that Sealpost's reply always has. */
  proof?: string;
  /** The reply is an event or a page of them. */
  events?: boolean;
  /** It is a POST that does no harm if it arrives twice. */
  repeatable?: boolean;
  /** It asks for the node's state now, so it is never repeated. */
  once?: boolean;
  /** How much longer than usual the server may take. */
  extraSeconds?: number;
}

/** Returns the arguments for `fetch`. */
export function requestOf(call: Call, settings: Settings): [string, RequestInit] {
  const target = pathOf(call) + queryOf(call.query ?? {});
  if (anyKey.test(target)) {
    throw invalid("id", "is the text of an API key, which must stay out of URLs; a key's id starts with key_");
  }
  const body = call.json ?? (call.body === undefined ? null : jsonOf("body", call.body));
  const headers: Record<string, string> = { "X-API-Key": settings.apiKey, "User-Agent": "sealpost-node" };
  if (body !== null) headers["Content-Type"] = "application/json";
  if (settings.tenant !== undefined) headers["X-Tenant"] = settings.tenant;
  if (settings.sandbox) headers["X-Env"] = "sandbox";
  return [settings.url + target, { method: call.method, headers, body, redirect: "manual" }];
}

export function jsonOf(field: string, value: unknown): string {
  try {
    return stringify(value);
  } catch (error) {
    throw invalid(field, (error as Error).message);
  }
}

function pathOf(call: Call): string {
  return call.path.replace(/\{(\w+)\}/, (_, name: string) => {
    const id = idText(call.id);
    if (id === "") throw invalid(name, "is missing or empty");
    // These would reach another route: fetch resolves the dots, and a proxy may unescape the slashes first.
    if (/(^|[/\\])\.\.?($|[/\\])/.test(id)) throw invalid(name, "cannot be . or .., alone or between slashes");
    if (call.taken?.includes(id)) throw new NotFoundError(0, `nothing has the ${name} ${id}`, { code: "NOT_FOUND" });
    return escaped(name, id);
  });
}

function queryOf(query: object): string {
  const pairs = Object.entries(query).flatMap(([name, values]: [string, unknown]) =>
    [values ?? []].flat().map((value: unknown) => `${escaped(name, name)}=${escaped(name, textOf(name, value))}`),
  );
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}

function textOf(name: string, value: unknown): string {
  if (!(value instanceof Date)) return String(value);
  if (Number.isNaN(value.getTime())) throw invalid(name, "is an invalid Date");
  return value.toISOString();
}

function escaped(name: string, text: string): string {
  if (hasHalfACharacter(text)) throw invalid(name, "holds half of a surrogate pair");
  return encodeURIComponent(text);
}
