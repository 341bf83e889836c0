export type { RawBody } from "./body.js";
export { type Envelope, parseBatch, parseEnvelope } from "./envelope.js";
export { type ErrorCode, VerificationError } from "./error.js";
export type { RequestHeaders } from "./headers.js";
export type { Middleware } from "./middleware.js";
export type { Secrets } from "./secret.js";
export { Verifier, type VerifierOptions, verifySignature } from "./verifier.js";
