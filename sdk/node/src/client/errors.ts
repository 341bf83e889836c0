import type { ErrorCode, Scope } from "./types.js";

const kindMark = Symbol.for("sealpost.client.error");

/** A call that failed. No error holds the API key. */
export class SealpostError extends Error {
  // A program that both imports and requires this package holds two copies of each class.
  static {
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: { prototype: object }, candidate: unknown): boolean {
        const kind: unknown = Object.getOwnPropertyDescriptor(this.prototype, kindMark)?.value;
        if (typeof kind !== "symbol") return Function.prototype[Symbol.hasInstance].call(this, candidate);
        return typeof candidate === "object" && candidate !== null && kind in candidate;
      },
    });
  }
}

interface Details {
  code?: ErrorCode | undefined;
  field?: string | undefined;
  requiredScope?: Scope | undefined;
  requestId?: string | undefined;
  retryAfter?: number | undefined;
}

/** A refusal, or a reply that is not Sealpost's. */
export class APIError extends SealpostError {
  /** The HTTP status, or 0 if the client refused to send the request. */
  readonly status: number;
  /** Undefined if something other than Sealpost answered, such as a proxy. A newer server may have more codes. */
  readonly code: ErrorCode | undefined;
  /** What was wrong, as in events[3].event, where that is known. */
  readonly field: string | undefined;
  readonly requiredScope: Scope | undefined;
  /** Finds the request in the request history and the server's log. */
  readonly requestId: string | undefined;
  /** The seconds that the server asked to wait. */
  readonly retryAfter: number | undefined;

  constructor(status: number, message: string, details: Details = {}) {
    const origin = details.code ? `${status} ${details.code}, ${details.requestId}` : `HTTP ${status}`;
    super(status === 0 ? message : `${message} (${origin})`);
    this.status = status;
    this.code = details.code;
    this.field = details.field;
    this.requiredScope = details.requiredScope;
    this.requestId = details.requestId;
    this.retryAfter = details.retryAfter;
  }
}

/** 400 or 413, or a request that the client would not send. */
export class InvalidRequestError extends APIError {}
/** 401: the key is unknown, revoked or expired. */
export class AuthenticationError extends APIError {}
/** 403: the key may not do this. */
export class ForbiddenError extends APIError {}
/** 404. */
export class NotFoundError extends APIError {}
/** 409, as for an idempotency key that was used with other content. */
export class ConflictError extends APIError {}
/** 429. */
export class RateLimitError extends APIError {}

/** A request that got no whole reply. */
export class NoReplyError extends SealpostError {
  /** connect and tls mean that no try had any effect. After the other two the call may have been carried out. */
  readonly reason: "connect" | "tls" | "timeout" | "lost";

  constructor(reason: NoReplyError["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}

// The names are spelled out, because a minifier changes those of classes.
for (const [name, { prototype }] of Object.entries({
  SealpostError,
  APIError,
  InvalidRequestError,
  AuthenticationError,
  ForbiddenError,
  NotFoundError,
  ConflictError,
  RateLimitError,
  NoReplyError,
})) {
  const kind = Symbol.for(`sealpost.client.${name}`);
  Object.defineProperties(prototype, {
    name: { value: name, writable: true, configurable: true },
    [kindMark]: { value: kind },
    [kind]: { value: true },
  });
}

export function invalid(field: string, problem: string): APIError {
  return new InvalidRequestError(0, `${field}: ${problem}`, { code: "INVALID_REQUEST", field });
}
