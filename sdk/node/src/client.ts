export { Client } from "./client/client.js";
export {
  APIError,
  AuthenticationError,
  ConflictError,
  ForbiddenError,
  InvalidRequestError,
  NoReplyError,
  NotFoundError,
  RateLimitError,
  SealpostError,
} from "./client/errors.js";
export type { Page, Pager } from "./client/pager.js";
export type { CallOptions, ClientOptions } from "./client/settings.js";
export type { StreamedEvent, StreamOptions } from "./client/stream.js";
export * from "./client/types.js";
export { RawJSON } from "./json.js";
