// Turns what went wrong with a request into an error that cannot hold the API key.
import { isObject } from "../json.js";
import * as errors from "./errors.js";
import type { ErrorCode, Scope } from "./types.js";

export const anyKey = /ak_(?:live|test|root)_[0-9a-f]{32,}/;

function redact(text: string, key: string): string {
  return text.replaceAll(key, "********").replace(new RegExp(anyKey, "g"), "********");
}

const byStatus: Record<number, typeof errors.APIError> = {
  400: errors.InvalidRequestError,
  401: errors.AuthenticationError,
  403: errors.ForbiddenError,
  404: errors.NotFoundError,
  409: errors.ConflictError,
  413: errors.InvalidRequestError,
  429: errors.RateLimitError,
};

export function notSealpost(status: number, retryAfter?: number): errors.APIError {
  const message = "the reply is not Sealpost's; check the URL and any proxy on the way";
  return new errors.APIError(status, message, { retryAfter });
}

/** Reads a reply other than 2xx. A body that is not Sealpost's is never quoted: a proxy's page can echo the headers. */
export function refusal({ status, headers }: Response, body: string, key: string): errors.APIError {
  if (status >= 300 && status < 400) {
    const origin = /^https?:\/\/[^/?#]+/i.exec(headers.get("Location") ?? "");
    const at = origin ? `, at ${redact(origin[0].replace(/\/\/.*@/, "//"), key)}` : "";
    return new errors.APIError(status, `the server redirects, and the API key is not sent on; use the final URL${at}`);
  }
  const retryAfter = secondsIn(headers.get("Retry-After") ?? "");
  const told = errorIn(body);
  const text = (name: string): string | undefined => {
    const value = told[name];
    return typeof value === "string" && value !== "" ? redact(value, key) : undefined;
  };
  if (!text("code") || !text("request_id")) return notSealpost(status, retryAfter);
  return new (byStatus[status] ?? errors.APIError)(status, text("message") ?? "", {
    code: text("code") as ErrorCode,
    field: text("field"),
    requiredScope: text("required_scope") as Scope | undefined,
    requestId: text("request_id"),
    retryAfter,
  });
}

function errorIn(body: string): Record<string, unknown> {
  try {
    const { error } = JSON.parse(body) as { error: unknown };
    return isObject(error) ? error : {};
  } catch {
    return {};
  }
}

/** Reads Retry-After, which is seconds or a date. */
function secondsIn(header: string): number | undefined {
  if (/^\d+$/.test(header)) return Number(header);
  const at = header.endsWith("GMT") ? Date.parse(header) : NaN;
  return Number.isNaN(at) ? undefined : Math.max(0, (at - Date.now()) / 1000);
}

/** Describes a failure of `fetch`. That failure is not kept as the cause, because it can hold the reply's bytes. */
export function noReply(failure: unknown, url: string, key: string): errors.NoReplyError {
  const causes = rootCauses(failure);
  const all = (test: (cause: Record<string, unknown>) => boolean): boolean => causes.every(test);
  let reason: errors.NoReplyError["reason"] = "lost";
  if (all(({ code }) => /CERT|^UNABLE_TO_|^ERR_SSL_(WRONG_VERSION|PACKET_LENGTH)/.test(String(code)))) {
    reason = "tls";
  } else if (all((c) => c.syscall === "connect" || c.syscall === "getaddrinfo" || c.code === "UND_ERR_CONNECT_TIMEOUT")) {
    reason = "connect";
  }
  const detail = causes.map(({ message }) => String(message).trim()).join("; ");
  return new errors.NoReplyError(reason, redact(`no reply from ${url}: ${detail}`, key));
}

/** A host with several addresses fails with a cause for each. */
function rootCauses(failure: unknown, depth = 0): Record<string, unknown>[] {
  if (!isObject(failure)) return [{ message: failure }];
  const inner: unknown[] = Array.isArray(failure.errors) ? failure.errors : isObject(failure.cause) ? [failure.cause] : [];
  return inner.length > 0 && depth < 5 ? inner.flatMap((cause) => rootCauses(cause, depth + 1)) : [failure];
}
