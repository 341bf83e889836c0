/** Why a request was refused. Only `verifyRequest` gives `body_too_large`. */
export type ErrorCode =
  "missing_header" | "malformed_header" | "bad_signature" | "bad_timestamp" | "body_not_raw" | "body_too_large";

const mark = Symbol.for("sealpost.VerificationError");

/**
 * The refusal of a request. Its message says what to fix. It holds no secret, no signature and no
 * text from the request, so it is safe to log and to send back.
 */
export class VerificationError extends Error {
  override readonly name = "VerificationError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
    Object.defineProperty(this, mark, { value: true });
  }

  // A program that both imports and requires this package holds two copies of the class.
  static {
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: unknown, candidate: unknown): boolean {
        if (this !== VerificationError) return Function.prototype[Symbol.hasInstance].call(this, candidate);
        return candidate instanceof Error && mark in candidate;
      },
    });
  }
}
