// Code generated from /openapi.json by `go run ./internal/clientgen`. DO NOT EDIT.

/** A Date, RFC 3339 with a zone, a date such as 2026-03-25, or Unix seconds. */
export type Time = Date | string | number;

export type HealthStatus = "ok";

export interface Health {
  status: HealthStatus;
}

export type DeliveryStatusFilter = "pending" | "retrying" | "succeeded" | "failed" | "skipped";

export interface ListDeliveriesQuery {
  account?: string | undefined;
  /** A name, or a pattern such as invoice.* */
  event?: string | undefined;
  event_id?: string | undefined;
  idempotency_key?: string | undefined;
  /** Text that the event's data contains, in any letter case. */
  q?: string | undefined;
  /** Of the last attempt. */
  response_status?: number | undefined;
  /** From this time on. */
  since?: Time | undefined;
  /** retrying gives the pending ones that have failed before, or wait behind a failing subscription. */
  status?: DeliveryStatusFilter | undefined;
  /** One of the event's tags. */
  tag?: string | undefined;
  /** Before this time. */
  until?: Time | undefined;
  webhook_id?: string | undefined;
}

export type DeliveryStatus = "pending" | "succeeded" | "failed" | "skipped";

export interface Delivery {
  id: string;
  webhook_id: string;
  event_id: string;
  event: string;
  status: DeliveryStatus;
  attempt_count: number;
  last_response_status: number | null;
  /** When it is due. It waits longer while its webhook is paused, failing or at a limit. */
  next_attempt_at: string | null;
  created_at: string;
}

export type AttemptErrorCode =
  | "HTTP_STATUS"
  | "REDIRECT"
  | "GONE"
  | "TIMEOUT"
  | "DNS_NOT_FOUND"
  | "DNS_FAILED"
  | "ADDRESS_NOT_ALLOWED"
  | "CONNECTION_REFUSED"
  | "CONNECTION_RESET"
  | "CONNECTION_CLOSED"
  | "CONNECTION_FAILED"
  | "HOST_UNREACHABLE"
  | "PROXY_FAILED"
  | "TLS_CERTIFICATE_EXPIRED"
  | "TLS_CERTIFICATE_UNTRUSTED"
  | "TLS_HOSTNAME_MISMATCH"
  | "TLS_FAILED"
  | "INVALID_RESPONSE"
  | "INTERRUPTED"
  | "FILTER_ERROR"
  | "TRANSFORM_ERROR"
  | "OAUTH_FAILED";

export interface AttemptError {
  code: AttemptErrorCode;
  message: string;
}

export interface Attempt {
  number: number;
  started_at: string;
  duration_ms: number;
  response_status: number | null;
  response_headers: Record<string, string>;
  /** Its first 4 KiB. */
  response_body: string;
  response_truncated: boolean;
  error: AttemptError | null;
  /**
   * Signatures, credentials and the values of the subscription's own headers are masked. Empty if no request
   * was made, or an earlier release made it.
   */
  request_headers: Record<string, string>;
}

export interface DeliveryDetail {
  id: string;
  webhook_id: string;
  event_id: string;
  event: string;
  status: DeliveryStatus;
  attempt_count: number;
  last_response_status: number | null;
  /** When it is due. It waits longer while its webhook is paused, failing or at a limit. */
  next_attempt_at: string | null;
  created_at: string;
  /** The body sent last; of a batch, this delivery's element. */
  payload: string;
  /** Oldest first. */
  attempts: Attempt[];
}

export interface EventType {
  name: string;
  description: string;
  schema: unknown;
  example: unknown;
  created_at: string;
  updated_at: string;
  /** A JSON Schema that describes data and refuses none. Only Svix's API sets it. */
  descriptive_schema?: unknown;
}

export interface PutEventTypeBody {
  description?: string | null | undefined;
  /** A sample of data. */
  example?: unknown;
  /** A JSON Schema that data must satisfy. It cannot refer to URLs or files. */
  schema?: unknown;
}

export interface ListEventsQuery {
  account?: string | undefined;
  /** A name, or a pattern such as invoice.* */
  event?: string | undefined;
  idempotency_key?: string | undefined;
  /** Text that the event's data contains, in any letter case. */
  q?: string | undefined;
  /** From this time on. */
  since?: Time | undefined;
  /** One of the event's tags. */
  tag?: string | undefined;
  /** Before this time. */
  until?: Time | undefined;
}

export interface Event {
  id: string;
  event: string;
  account: string | null;
  /** As it was published; null without one. */
  ordering_key: string | null;
  tags: string[];
  created_at: string;
  data: unknown;
  /** The JSON text of data, exactly as it was published. */
  raw_data: string;
}

export type Environment = "live" | "test";

export type Scope =
  | "webhooks:read"
  | "webhooks:write"
  | "events:read"
  | "events:write"
  | "keys:read"
  | "keys:write"
  | "logs:read"
  | "tenants:read"
  | "tenants:write"
  | "webhook-secrets:read";

export type KeyStatus = "active" | "expired" | "revoked";

export interface Key {
  id: string;
  name: string;
  /** The key's first 16 characters. */
  prefix: string;
  /** Null for an operator key. */
  tenant: string | null;
  /** Null for an operator key. */
  environment: Environment | null;
  scopes: Scope[];
  /** Null for all accounts. */
  accounts: string[] | null;
  require_sandbox_header: boolean;
  /** Null for the plan's. */
  rate_limit_per_minute: number | null;
  /** Null for the plan's. */
  mutation_limit_per_minute: number | null;
  status: KeyStatus;
  expires_at: string | null;
  rotated_at: string | null;
  revoked_at: string | null;
  last_used_at: string | null;
  created_at: string;
}

export interface CreateKeyBody {
  name: string;
  /** All accounts by default. */
  accounts?: readonly string[] | null | undefined;
  /** The request's own by default. */
  environment?: Environment | null | undefined;
  expires_at?: Time | null | undefined;
  mutation_limit_per_minute?: number | null | undefined;
  rate_limit_per_minute?: number | null | undefined;
  /** For test keys: work only with X-Env: sandbox. */
  require_sandbox_header?: boolean | null | undefined;
  /** webhooks:read and events:read by default. */
  scopes?: readonly Scope[] | null | undefined;
}

export interface NewKey {
  id: string;
  name: string;
  /** The key's first 16 characters. */
  prefix: string;
  /** Null for an operator key. */
  tenant: string | null;
  /** Null for an operator key. */
  environment: Environment | null;
  scopes: Scope[];
  /** Null for all accounts. */
  accounts: string[] | null;
  require_sandbox_header: boolean;
  /** Null for the plan's. */
  rate_limit_per_minute: number | null;
  /** Null for the plan's. */
  mutation_limit_per_minute: number | null;
  status: KeyStatus;
  expires_at: string | null;
  rotated_at: string | null;
  revoked_at: string | null;
  last_used_at: string | null;
  created_at: string;
  /** Shown only here. */
  key: string;
}

export interface RotateKeyBody {
  /** 86400 by default. */
  grace_seconds?: number | null | undefined;
}

export interface Request {
  request_id: string;
  /** To a tenant, an operator key shows as operator. */
  key_prefix: string;
  /** The user of the portal link whose session made the request; null for any other. */
  user: string | null;
  method: string;
  path: string;
  status: number;
  duration_ms: number;
  created_at: string;
}

export interface GetCallerQuery {
  /** With require: test lets a test key pass. */
  environment?: Environment | undefined;
  /** Scopes that the caller must all hold, or get 403. */
  require?: readonly Scope[] | undefined;
}

export type TenantPlan = "free" | "starter" | "pro" | "enterprise" | "none";

export interface Profile {
  /** Null when an operator key names no tenant. */
  tenant: string | null;
  environment: Environment | null;
  plan: TenantPlan | null;
  operator: boolean;
  /** Empty for a session from a link that the operator made. */
  key_id: string;
  /** Empty likewise. */
  key_prefix: string;
  scopes: Scope[];
  /** Null for all accounts. */
  accounts: string[] | null;
  /** Null for no limit. */
  rate_limit_per_minute: number | null;
  /** Null for no limit. */
  mutation_limit_per_minute: number | null;
  expires_at: string | null;
}

export type LinkTheme = "light" | "dark" | "system";

export interface CreatePortalLinkBody {
  /** Limits the session as it would a key. The caller's own by default. */
  accounts?: readonly string[] | null | undefined;
  /** The session is for a frame on a site in SEALPOST_FRAME_ANCESTORS, where the link opens without a click. */
  embed?: boolean | null | undefined;
  /** 900 by default. */
  expires_in_seconds?: number | null | undefined;
  /** An http or https URL: the way back, and where an expired session goes. */
  return_url?: string | null | undefined;
  /** webhooks:write by default. */
  scopes?: readonly Scope[] | null | undefined;
  /** How long the session lasts; 43200 by default. */
  session_seconds?: number | null | undefined;
  /** system by default. */
  theme?: LinkTheme | null | undefined;
  /** Your id for the person. It appears in the request history, and their sessions can be ended by it. */
  user?: string | null | undefined;
}

export interface Link {
  url: string;
  expires_at: string;
}

export interface EndPortalSessionsQuery {
  /** The user that the links were made with. */
  user: string;
}

export type ReplayStatus = "running" | "done";

export interface ReplayProgress {
  id: string;
  webhook_id: string;
  /** It is done once all are queued. Sending them may take longer. */
  status: ReplayStatus;
  requeued: number;
}

export type TenantStatus = "active" | "suspended";

export interface Tenant {
  id: string;
  name: string;
  plan: TenantPlan;
  status: TenantStatus;
  created_at: string;
  updated_at: string;
}

export interface PutTenantBody {
  name?: string | null | undefined;
  /** starter by default. */
  plan?: TenantPlan | null | undefined;
  /** Suspending refuses its keys and holds its deliveries. */
  status?: TenantStatus | null | undefined;
}

export type SubscriptionFormat = "envelope" | "raw" | "cloudevents" | "slack" | "discord" | "teams";

export interface TryTransformBody {
  transform: string;
  /** The event's name. */
  event: string;
  account?: string | null | undefined;
  /** The event's data; {} if left out. */
  data?: unknown;
  /** Replaces the subscription's, or the server's default. */
  format?: SubscriptionFormat | null | undefined;
  /** Replaces the subscription's. Nothing is sent to it. */
  url?: string | null | undefined;
  /**
   * The subscription that the script is for. It gives the format, the URL, and the headers that the script
   * may not set.
   */
  webhook_id?: string | null | undefined;
}

export type TransformResultMethod = "POST" | "PUT";

export interface TransformResult {
  method: TransformResultMethod;
  url: string;
  /** Those that the script has added. */
  headers: Record<string, string>;
  /** Empty if the script has cancelled the delivery. */
  body: string;
  cancel: boolean;
  /** The first 100 lines of console.log. */
  logs: string[];
}

export type SubscriptionStatus = "active" | "paused" | "disabled";

export type SubscriptionHealth = "healthy" | "failing";

export type WaitingReason =
  | "suspended"
  | "paused"
  | "retry_after"
  | "failing"
  | "rate_limit"
  | "max_in_flight"
  | "order";

export interface Waiting {
  /** The first of these that applies. */
  reason: WaitingReason;
  /** When the next request can start; null if that does not depend on the time. */
  until: string | null;
}

export interface Batch {
  max_events: number;
  max_wait_ms: number;
}

export type SignatureScheme = "stripe" | "github" | "shopify" | "svix" | "ed25519";

export interface Signature {
  scheme: SignatureScheme;
  /** Replaces the name of the scheme's header. svix takes none. */
  header?: string;
}

export type OAuth2Style = "basic" | "form";

export interface OAuth2 {
  token_url: string;
  client_id: string;
  /** Masked. */
  client_secret: string;
  scopes: string[];
  params: Record<string, string>;
  style: OAuth2Style;
}

export interface TLS {
  /** PEM, with its chain. */
  certificate: string | null;
  /** Masked. */
  key: string | null;
  /** PEM. Null means the system's authorities. */
  ca: string | null;
  /** When the certificate expires. */
  expires_at: string | null;
}

export interface Retry {
  max_attempts: number;
  initial_seconds: number;
  max_seconds: number;
}

export interface OldSecret {
  expires_at: string;
}

export interface Subscription {
  id: string;
  /** Credentials are masked, and so is the path of a chat service's URL. */
  url: string;
  events: string[];
  description: string;
  metadata: Record<string, string>;
  status: SubscriptionStatus;
  health: SubscriptionHealth;
  disabled_reason: string | null;
  disabled_at: string | null;
  /**
   * Why its pending deliveries wait; null if it has none, or if nothing but their own retries holds them
   * back.
   */
  waiting: Waiting | null;
  /** Values are masked. */
  headers: Record<string, string>;
  /** Null means all accounts. */
  accounts: string[] | null;
  /** Null means events with any tags or none. */
  tags: string[] | null;
  filter: string | null;
  format: SubscriptionFormat;
  transform: string | null;
  batch: Batch | null;
  /** Beside the two that every request has. */
  signatures: Signature[];
  /** What the ed25519 signature is verified with; null without that signature. */
  public_key: string | null;
  oauth2: OAuth2 | null;
  tls: TLS | null;
  ordered: boolean;
  ordered_by_key: boolean;
  max_in_flight: number;
  rate_limit_per_second: number | null;
  timeout_seconds: number;
  retry: Retry;
  /** Retired secrets that still sign. */
  old_secrets: OldSecret[];
  created_at: string;
  updated_at: string;
}

export interface BatchChange {
  /** The most events in one request. The default is 100. */
  max_events?: number | null | undefined;
  /** How long an event may wait for others. The default is 1000. */
  max_wait_ms?: number | null | undefined;
}

export interface OAuth2Change {
  client_id?: string | null | undefined;
  client_secret?: string | null | undefined;
  /** More parameters of the token request, such as audience. They are not secret. */
  params?: Record<string, string> | null | undefined;
  scopes?: readonly string[] | null | undefined;
  /** Where the id and the secret go: in Basic auth, or in the form. The default is basic. */
  style?: OAuth2Style | null | undefined;
  token_url?: string | null | undefined;
}

export interface RetryChange {
  /** The wait before the first retry, which then triples. The default is 5. */
  initial_seconds?: number | null | undefined;
  /** The attempts before a delivery fails. The default is 16. */
  max_attempts?: number | null | undefined;
  /** The longest wait between retries. The default is 36000. */
  max_seconds?: number | null | undefined;
}

export interface SignatureInput {
  scheme: SignatureScheme;
  /** Replaces the name of the scheme's header. svix takes none. */
  header?: string | null | undefined;
}

export interface TLSChange {
  /** Authorities in PEM, which replace the system's for this receiver. */
  ca?: string | null | undefined;
  /** A client certificate in PEM, followed by its chain. */
  certificate?: string | null | undefined;
  /** Its private key in PEM, not encrypted. */
  key?: string | null | undefined;
}

export interface CreateWebhookBody {
  /** Where to send. Credentials in it become Basic auth. */
  url: string;
  /** Names, invoice.* or *. */
  events: readonly string[];
  /** Only events of these accounts. */
  accounts?: readonly string[] | null | undefined;
  /** Sends several events in one request, as a JSON array. */
  batch?: BatchChange | null | undefined;
  description?: string | null | undefined;
  /** A CEL condition over event, account and data. */
  filter?: string | null | undefined;
  /**
   * The body: raw sends the event's data alone, and a chat service's name a message for it. The server may
   * have another default. The default is envelope.
   */
  format?: SubscriptionFormat | null | undefined;
  /** Sent with each attempt. */
  headers?: Record<string, string> | null | undefined;
  /** The most requests at once. The default is 32. */
  max_in_flight?: number | null | undefined;
  metadata?: Record<string, string> | null | undefined;
  /** Gets a bearer token by the client-credentials grant. */
  oauth2?: OAuth2Change | null | undefined;
  /** One at a time, in publish order. A failing delivery holds back those after it. */
  ordered?: boolean | null | undefined;
  /**
   * Events with the same ordering key, or without one the same account, go one at a time. A failing delivery
   * holds back only its key.
   */
  ordered_by_key?: boolean | null | undefined;
  /** The most requests a second, evenly paced. */
  rate_limit_per_second?: number | null | undefined;
  retry?: RetryChange | null | undefined;
  /** On create only; generated if left out. */
  secret?: string | null | undefined;
  /** More signatures, beside the two that every request has. The server may have a default. */
  signatures?: readonly SignatureInput[] | null | undefined;
  /** active, paused or disabled. */
  status?: SubscriptionStatus | null | undefined;
  /** Only events that have one of these tags. */
  tags?: readonly string[] | null | undefined;
  /** How long the receiver may take. The default is 15. */
  timeout_seconds?: number | null | undefined;
  /** A client certificate, and authorities for the receiver's. */
  tls?: TLSChange | null | undefined;
  /** JavaScript that defines handler(webhook), up to 50 KiB. Changing it later needs webhook-secrets:read. */
  transform?: string | null | undefined;
}

export interface CreatedSubscription {
  id: string;
  /** Credentials are masked, and so is the path of a chat service's URL. */
  url: string;
  events: string[];
  description: string;
  metadata: Record<string, string>;
  status: SubscriptionStatus;
  health: SubscriptionHealth;
  disabled_reason: string | null;
  disabled_at: string | null;
  /**
   * Why its pending deliveries wait; null if it has none, or if nothing but their own retries holds them
   * back.
   */
  waiting: Waiting | null;
  /** Values are masked. */
  headers: Record<string, string>;
  /** Null means all accounts. */
  accounts: string[] | null;
  /** Null means events with any tags or none. */
  tags: string[] | null;
  filter: string | null;
  format: SubscriptionFormat;
  transform: string | null;
  batch: Batch | null;
  /** Beside the two that every request has. */
  signatures: Signature[];
  /** What the ed25519 signature is verified with; null without that signature. */
  public_key: string | null;
  oauth2: OAuth2 | null;
  tls: TLS | null;
  ordered: boolean;
  ordered_by_key: boolean;
  max_in_flight: number;
  rate_limit_per_second: number | null;
  timeout_seconds: number;
  retry: Retry;
  /** Only in the reply that creates the subscription. */
  secret: string;
  /** Retired secrets that still sign. */
  old_secrets: OldSecret[];
  created_at: string;
  updated_at: string;
}

export interface UpdateWebhookBody {
  /** Only events of these accounts. */
  accounts?: readonly string[] | null | undefined;
  /** Sends several events in one request, as a JSON array. */
  batch?: BatchChange | null | undefined;
  description?: string | null | undefined;
  /** Names, invoice.* or *. */
  events?: readonly string[] | null | undefined;
  /** A CEL condition over event, account and data. */
  filter?: string | null | undefined;
  /**
   * The body: raw sends the event's data alone, and a chat service's name a message for it. The server may
   * have another default. The default is envelope.
   */
  format?: SubscriptionFormat | null | undefined;
  /** Sent with each attempt. */
  headers?: Record<string, string> | null | undefined;
  /** The most requests at once. The default is 32. */
  max_in_flight?: number | null | undefined;
  metadata?: Record<string, string> | null | undefined;
  /** Gets a bearer token by the client-credentials grant. */
  oauth2?: OAuth2Change | null | undefined;
  /** One at a time, in publish order. A failing delivery holds back those after it. */
  ordered?: boolean | null | undefined;
  /**
   * Events with the same ordering key, or without one the same account, go one at a time. A failing delivery
   * holds back only its key.
   */
  ordered_by_key?: boolean | null | undefined;
  /** The most requests a second, evenly paced. */
  rate_limit_per_second?: number | null | undefined;
  retry?: RetryChange | null | undefined;
  /** On create only; generated if left out. */
  secret?: string | null | undefined;
  /** More signatures, beside the two that every request has. The server may have a default. */
  signatures?: readonly SignatureInput[] | null | undefined;
  /** active, paused or disabled. */
  status?: SubscriptionStatus | null | undefined;
  /** Only events that have one of these tags. */
  tags?: readonly string[] | null | undefined;
  /** How long the receiver may take. The default is 15. */
  timeout_seconds?: number | null | undefined;
  /** A client certificate, and authorities for the receiver's. */
  tls?: TLSChange | null | undefined;
  /** JavaScript that defines handler(webhook), up to 50 KiB. Changing it later needs webhook-secrets:read. */
  transform?: string | null | undefined;
  /** Where to send. Credentials in it become Basic auth. */
  url?: string | null | undefined;
}

export interface CancelDeliveriesBody {
  /** Only deliveries of events before this time; now by default. */
  until?: Time | null | undefined;
}

export interface Cancellation {
  /** Only deliveries of events before this time; now by default. */
  until: string;
}

export interface ListWebhookDeliveriesQuery {
  account?: string | undefined;
  /** A name, or a pattern such as invoice.* */
  event?: string | undefined;
  event_id?: string | undefined;
  idempotency_key?: string | undefined;
  /** Text that the event's data contains, in any letter case. */
  q?: string | undefined;
  /** Of the last attempt. */
  response_status?: number | undefined;
  /** From this time on. */
  since?: Time | undefined;
  /** retrying gives the pending ones that have failed before, or wait behind a failing subscription. */
  status?: DeliveryStatusFilter | undefined;
  /** One of the event's tags. */
  tag?: string | undefined;
  /** Before this time. */
  until?: Time | undefined;
}

export type ReplayableStatus = "failed" | "skipped" | "succeeded" | "pending" | "missing";

export interface ReplayDeliveriesBody {
  since: Time;
  /**
   * Any of failed, skipped, succeeded, pending (make them due now) and missing (kept events that match the
   * subscription and never had a delivery; needs events:read too). The first two by default.
   */
  statuses?: readonly ReplayableStatus[] | null | undefined;
  until?: Time | null | undefined;
}

export interface Replay {
  since: string;
  until: string;
  /**
   * Any of failed, skipped, succeeded, pending (make them due now) and missing (kept events that match the
   * subscription and never had a delivery; needs events:read too). The first two by default.
   */
  statuses: ReplayableStatus[];
  /** For GET /v1/replays/{id}. */
  id: string;
}

export interface RotateWebhookSecretBody {
  /** How long the present secret goes on signing; 86400 by default. 0 retires all older secrets now. */
  overlap_seconds?: number | null | undefined;
  /** Generated if left out. */
  secret?: string | null | undefined;
}

export interface RotatedSecret {
  secret: string;
  /** The new one, if the subscription has the ed25519 signature. */
  public_key?: string;
}

export interface NewSecret {
  secret: string;
}

export interface GetWebhookStatsQuery {
  /** A day ago by default. */
  since?: Time | undefined;
}

export interface Counts {
  pending: number;
  succeeded: number;
  failed: number;
  skipped: number;
}

export interface AttemptCounts {
  succeeded: number;
  failed: number;
}

export interface Latency {
  p50: number | null;
  p95: number | null;
  p99: number | null;
}

export interface Bucket {
  start: string;
  /** Deliveries by their present status, at the time of their event. */
  counts: Counts;
  /** Requests, at the time they started. */
  attempts: AttemptCounts;
  /** Of those requests, estimated from a histogram; null without any. */
  latency_ms: Latency;
  /** Pending deliveries now; in a bucket, the most seen by a sample each minute. */
  backlog: number;
  /**
   * Pending deliveries now that have failed before, or wait behind a failing subscription; in a bucket,
   * those of its events.
   */
  retrying: number;
}

export interface Stats {
  /** Rounded down to the start of a bucket. */
  since: string;
  bucket_seconds: number;
  /** Deliveries by their present status, at the time of their event. */
  counts: Counts;
  /** Requests, at the time they started. */
  attempts: AttemptCounts;
  /** Of those requests, estimated from a histogram; null without any. */
  latency_ms: Latency;
  /** Pending deliveries now; in a bucket, the most seen by a sample each minute. */
  backlog: number;
  /**
   * Pending deliveries now that have failed before, or wait behind a failing subscription; in a bucket,
   * those of its events.
   */
  retrying: number;
  /** The age of the oldest pending delivery; 0 if there is none. */
  backlog_age_seconds: number;
  /** Oldest first, without gaps. */
  buckets: Bucket[];
}

export interface TestWebhookBody {
  /**
   * A type in the catalogue, whose example is sent instead of webhook.test. In the live environment this
   * needs webhook-secrets:read too.
   */
  event?: string | null | undefined;
}

export interface NewEvent {
  /** Printable characters but *, with no outer spaces. */
  event: string;
  /** Any JSON value. Receivers get these exact bytes. */
  data: unknown;
  account?: string | null | undefined;
  /**
   * Your own id, such as a string or a number. Without an idempotency key, the same id and content again
   * returns the first event, and other content is a new event. An id that Sealpost made is ignored.
   */
  id?: unknown;
  idempotency_key?: string | null | undefined;
  /**
   * A subscription with ordered_by_key gets the events of one key one at a time, in publish order. Without
   * one, the account is the key. Receivers do not see it.
   */
  ordering_key?: string | null | undefined;
  /**
   * Texts of up to 128 characters, such as order_1234, to find the event by and for subscriptions to ask
   * for. Receivers do not see them.
   */
  tags?: readonly string[] | null | undefined;
}

export interface Receipt {
  id: string;
  event: string;
  created_at: string;
  /** It was stored before, by another call or an earlier try, so nothing was sent again. */
  repeated: boolean;
}

export interface FeedPage {
  /** Empty once the reader has caught up. */
  data: Event[];
  next_cursor: string;
}

export type ExportFormat = "csv" | "jsonl";

export interface ExportDeliveriesQuery {
  account?: string | undefined;
  /** A name, or a pattern such as invoice.* */
  event?: string | undefined;
  event_id?: string | undefined;
  /** csv by default. */
  format?: ExportFormat | undefined;
  idempotency_key?: string | undefined;
  /** Text that the event's data contains, in any letter case. */
  q?: string | undefined;
  /** Of the last attempt. */
  response_status?: number | undefined;
  /** From this time on. */
  since?: Time | undefined;
  /** retrying gives the pending ones that have failed before, or wait behind a failing subscription. */
  status?: DeliveryStatusFilter | undefined;
  /** One of the event's tags. */
  tag?: string | undefined;
  /** Before this time. */
  until?: Time | undefined;
  webhook_id?: string | undefined;
}

export type ErrorCode =
  | "ACCOUNT_NOT_PERMITTED"
  | "CONFLICT"
  | "HTTPS_REQUIRED"
  | "INSUFFICIENT_SCOPE"
  | "INTERNAL"
  | "INVALID_REQUEST"
  | "LIMIT_REACHED"
  | "METHOD_NOT_ALLOWED"
  | "NOT_FOUND"
  | "PLAN_REQUIRED"
  | "RATE_LIMITED"
  | "SANDBOX_HEADER_REQUIRED"
  | "TENANT_SUSPENDED"
  | "TOKEN_EXPIRED"
  | "TOO_LARGE"
  | "UNAUTHORIZED"
  | "UNAVAILABLE";
