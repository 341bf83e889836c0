# Code generated from /openapi.json by `go run ./internal/clientgen`. DO NOT EDIT.
# fmt: off
# ruff: noqa: E501, RUF100
"""What the API takes and returns. Each object is a plain dict, and each time in a reply is RFC 3339 text."""

from datetime import date, datetime
from typing import Any, Literal

from typing_extensions import NotRequired, TypedDict

Time = datetime | date | str | float
"""A datetime with a zone, a date, either as RFC 3339 text, or Unix seconds."""


HealthStatus = Literal["ok"]


class Health(TypedDict):
    status: HealthStatus


DeliveryStatusFilter = Literal["pending", "retrying", "succeeded", "failed", "skipped"]


class ListDeliveriesQuery(TypedDict):
    account: NotRequired[str]
    event: NotRequired[str]
    """A name, or a pattern such as invoice.*"""
    event_id: NotRequired[str]
    idempotency_key: NotRequired[str]
    q: NotRequired[str]
    """Text that the event's data contains, in any letter case."""
    response_status: NotRequired[int]
    """Of the last attempt."""
    since: NotRequired[Time]
    """From this time on."""
    status: NotRequired[DeliveryStatusFilter]
    """retrying gives the pending ones that have failed before, or wait behind a failing subscription."""
    tag: NotRequired[str]
    """One of the event's tags."""
    until: NotRequired[Time]
    """Before this time."""
    webhook_id: NotRequired[str]


DeliveryStatus = Literal["pending", "succeeded", "failed", "skipped"]


class Delivery(TypedDict):
    id: str
    webhook_id: str
    event_id: str
    event: str
    status: DeliveryStatus
    attempt_count: int
    last_response_status: int | None
    next_attempt_at: str | None
    """When it is due. It waits longer while its webhook is paused, failing or at a limit."""
    created_at: str


AttemptErrorCode = Literal[
    "HTTP_STATUS",
    "REDIRECT",
    "GONE",
    "TIMEOUT",
    "DNS_NOT_FOUND",
    "DNS_FAILED",
    "ADDRESS_NOT_ALLOWED",
    "CONNECTION_REFUSED",
    "CONNECTION_RESET",
    "CONNECTION_CLOSED",
    "CONNECTION_FAILED",
    "HOST_UNREACHABLE",
    "PROXY_FAILED",
    "TLS_CERTIFICATE_EXPIRED",
    "TLS_CERTIFICATE_UNTRUSTED",
    "TLS_HOSTNAME_MISMATCH",
    "TLS_FAILED",
    "INVALID_RESPONSE",
    "INTERRUPTED",
    "FILTER_ERROR",
    "TRANSFORM_ERROR",
    "OAUTH_FAILED",
]


class AttemptError(TypedDict):
    code: AttemptErrorCode
    message: str


class Attempt(TypedDict):
    number: int
    started_at: str
    duration_ms: int
    response_status: int | None
    response_headers: dict[str, str]
    response_body: str
    """Its first 4 KiB."""
    response_truncated: bool
    error: AttemptError | None
    request_headers: dict[str, str]
    """Signatures, credentials and the values of the subscription's own headers are masked. Empty if no request
    was made, or an earlier release made it."""


class DeliveryDetail(TypedDict):
    id: str
    webhook_id: str
    event_id: str
    event: str
    status: DeliveryStatus
    attempt_count: int
    last_response_status: int | None
    next_attempt_at: str | None
    """When it is due. It waits longer while its webhook is paused, failing or at a limit."""
    created_at: str
    payload: str
    """The body sent last; of a batch, this delivery's element."""
    attempts: list[Attempt]
    """Oldest first."""


class EventType(TypedDict):
    name: str
    description: str
    schema: Any
    example: Any
    created_at: str
    updated_at: str
    descriptive_schema: NotRequired[Any]
    """A JSON Schema that describes data and refuses none. Only Svix's API sets it."""


class PutEventTypeBody(TypedDict):
    description: NotRequired[str | None]
    example: NotRequired[Any]
    """A sample of data."""
    schema: NotRequired[Any]
    """A JSON Schema that data must satisfy. It cannot refer to URLs or files."""


class ListEventsQuery(TypedDict):
    account: NotRequired[str]
    event: NotRequired[str]
    """A name, or a pattern such as invoice.*"""
    idempotency_key: NotRequired[str]
    q: NotRequired[str]
    """Text that the event's data contains, in any letter case."""
    since: NotRequired[Time]
    """From this time on."""
    tag: NotRequired[str]
    """One of the event's tags."""
    until: NotRequired[Time]
    """Before this time."""


class Event(TypedDict):
    id: str
    event: str
    account: str | None
    ordering_key: str | None
    """As it was published; null without one."""
    tags: list[str]
    created_at: str
    data: Any
    raw_data: str
    """The JSON text of data, exactly as it was published."""


Environment = Literal["live", "test"]


Scope = Literal[
    "webhooks:read",
    "webhooks:write",
    "events:read",
    "events:write",
    "keys:read",
    "keys:write",
    "logs:read",
    "tenants:read",
    "tenants:write",
    "webhook-secrets:read",
]


KeyStatus = Literal["active", "expired", "revoked"]


class Key(TypedDict):
    id: str
    name: str
    prefix: str
    """The key's first 16 characters."""
    tenant: str | None
    """Null for an operator key."""
    environment: Environment | None
    """Null for an operator key."""
    scopes: list[Scope]
    accounts: list[str] | None
    """Null for all accounts."""
    require_sandbox_header: bool
    rate_limit_per_minute: int | None
    """Null for the plan's."""
    mutation_limit_per_minute: int | None
    """Null for the plan's."""
    status: KeyStatus
    expires_at: str | None
    rotated_at: str | None
    revoked_at: str | None
    last_used_at: str | None
    created_at: str


class CreateKeyBody(TypedDict):
    name: str
    accounts: NotRequired[list[str] | None]
    """All accounts by default."""
    environment: NotRequired[Environment | None]
    """The request's own by default."""
    expires_at: NotRequired[Time | None]
    mutation_limit_per_minute: NotRequired[int | None]
    rate_limit_per_minute: NotRequired[int | None]
    require_sandbox_header: NotRequired[bool | None]
    """For test keys: work only with X-Env: sandbox."""
    scopes: NotRequired[list[Scope] | None]
    """webhooks:read and events:read by default."""


class NewKey(TypedDict):
    id: str
    name: str
    prefix: str
    """The key's first 16 characters."""
    tenant: str | None
    """Null for an operator key."""
    environment: Environment | None
    """Null for an operator key."""
    scopes: list[Scope]
    accounts: list[str] | None
    """Null for all accounts."""
    require_sandbox_header: bool
    rate_limit_per_minute: int | None
    """Null for the plan's."""
    mutation_limit_per_minute: int | None
    """Null for the plan's."""
    status: KeyStatus
    expires_at: str | None
    rotated_at: str | None
    revoked_at: str | None
    last_used_at: str | None
    created_at: str
    key: str
    """Shown only here."""


class RotateKeyBody(TypedDict):
    grace_seconds: NotRequired[int | None]
    """86400 by default."""


class Request(TypedDict):
    request_id: str
    key_prefix: str
    """To a tenant, an operator key shows as operator."""
    user: str | None
    """The user of the portal link whose session made the request; null for any other."""
    method: str
    path: str
    status: int
    duration_ms: int
    created_at: str


class GetCallerQuery(TypedDict):
    environment: NotRequired[Environment]
    """With require: test lets a test key pass."""
    require: NotRequired[list[Scope]]
    """Scopes that the caller must all hold, or get 403."""


TenantPlan = Literal["free", "starter", "pro", "enterprise", "none"]


class Profile(TypedDict):
    tenant: str | None
    """Null when an operator key names no tenant."""
    environment: Environment | None
    plan: TenantPlan | None
    operator: bool
    key_id: str
    """Empty for a session from a link that the operator made."""
    key_prefix: str
    """Empty likewise."""
    scopes: list[Scope]
    accounts: list[str] | None
    """Null for all accounts."""
    rate_limit_per_minute: int | None
    """Null for no limit."""
    mutation_limit_per_minute: int | None
    """Null for no limit."""
    expires_at: str | None


LinkTheme = Literal["light", "dark", "system"]


class CreatePortalLinkBody(TypedDict):
    accounts: NotRequired[list[str] | None]
    """Limits the session as it would a key. The caller's own by default."""
    embed: NotRequired[bool | None]
    """The session is for a frame on a site in SEALPOST_FRAME_ANCESTORS, where the link opens without a click."""
    expires_in_seconds: NotRequired[int | None]
    """900 by default."""
    return_url: NotRequired[str | None]
    """An http or https URL: the way back, and where an expired session goes."""
    scopes: NotRequired[list[Scope] | None]
    """webhooks:write by default."""
    session_seconds: NotRequired[int | None]
    """How long the session lasts; 43200 by default."""
    theme: NotRequired[LinkTheme | None]
    """system by default."""
    user: NotRequired[str | None]
    """Your id for the person. It appears in the request history, and their sessions can be ended by it."""


class Link(TypedDict):
    url: str
    expires_at: str


class EndPortalSessionsQuery(TypedDict):
    user: str
    """The user that the links were made with."""


ReplayStatus = Literal["running", "done"]


class ReplayProgress(TypedDict):
    id: str
    webhook_id: str
    status: ReplayStatus
    """It is done once all are queued. Sending them may take longer."""
    requeued: int


TenantStatus = Literal["active", "suspended"]


class Tenant(TypedDict):
    id: str
    name: str
    plan: TenantPlan
    status: TenantStatus
    created_at: str
    updated_at: str


class PutTenantBody(TypedDict):
    name: NotRequired[str | None]
    plan: NotRequired[TenantPlan | None]
    """starter by default."""
    status: NotRequired[TenantStatus | None]
    """Suspending refuses its keys and holds its deliveries."""


SubscriptionFormat = Literal["envelope", "raw", "cloudevents", "slack", "discord", "teams"]


class TryTransformBody(TypedDict):
    transform: str
    event: str
    """The event's name."""
    account: NotRequired[str | None]
    data: NotRequired[Any]
    """The event's data; {} if left out."""
    format: NotRequired[SubscriptionFormat | None]
    """Replaces the subscription's, or the server's default."""
    url: NotRequired[str | None]
    """Replaces the subscription's. Nothing is sent to it."""
    webhook_id: NotRequired[str | None]
    """The subscription that the script is for. It gives the format, the URL, and the headers that the script
    may not set."""


TransformResultMethod = Literal["POST", "PUT"]


class TransformResult(TypedDict):
    method: TransformResultMethod
    url: str
    headers: dict[str, str]
    """Those that the script has added."""
    body: str
    """Empty if the script has cancelled the delivery."""
    cancel: bool
    logs: list[str]
    """The first 100 lines of console.log."""


SubscriptionStatus = Literal["active", "paused", "disabled"]


SubscriptionHealth = Literal["healthy", "failing"]


WaitingReason = Literal[
    "suspended",
    "paused",
    "retry_after",
    "failing",
    "rate_limit",
    "max_in_flight",
    "order",
]


class Waiting(TypedDict):
    reason: WaitingReason
    """The first of these that applies."""
    until: str | None
    """When the next request can start; null if that does not depend on the time."""


class Batch(TypedDict):
    max_events: int
    max_wait_ms: int


SignatureScheme = Literal["stripe", "github", "shopify", "svix", "ed25519"]


class Signature(TypedDict):
    scheme: SignatureScheme
    header: NotRequired[str]
    """Replaces the name of the scheme's header. svix takes none."""


OAuth2Style = Literal["basic", "form"]


class OAuth2(TypedDict):
    token_url: str
    client_id: str
    client_secret: str
    """Masked."""
    scopes: list[str]
    params: dict[str, str]
    style: OAuth2Style


class TLS(TypedDict):
    certificate: str | None
    """PEM, with its chain."""
    key: str | None
    """Masked."""
    ca: str | None
    """PEM. Null means the system's authorities."""
    expires_at: str | None
    """When the certificate expires."""


class Retry(TypedDict):
    max_attempts: int
    initial_seconds: int
    max_seconds: int


class OldSecret(TypedDict):
    expires_at: str


class Subscription(TypedDict):
    id: str
    url: str
    """Credentials are masked, and so is the path of a chat service's URL."""
    events: list[str]
    description: str
    metadata: dict[str, str]
    status: SubscriptionStatus
    health: SubscriptionHealth
    disabled_reason: str | None
    disabled_at: str | None
    waiting: Waiting | None
    """Why its pending deliveries wait; null if it has none, or if nothing but their own retries holds them
    back."""
    headers: dict[str, str]
    """Values are masked."""
    accounts: list[str] | None
    """Null means all accounts."""
    tags: list[str] | None
    """Null means events with any tags or none."""
    filter: str | None
    format: SubscriptionFormat
    transform: str | None
    batch: Batch | None
    signatures: list[Signature]
    """Beside the two that every request has."""
    public_key: str | None
    """What the ed25519 signature is verified with; null without that signature."""
    oauth2: OAuth2 | None
    tls: TLS | None
    ordered: bool
    ordered_by_key: bool
    max_in_flight: int
    rate_limit_per_second: float | None
    timeout_seconds: int
    retry: Retry
    old_secrets: list[OldSecret]
    """Retired secrets that still sign."""
    created_at: str
    updated_at: str


class BatchChange(TypedDict):
    max_events: NotRequired[int | None]
    """The most events in one request. The default is 100."""
    max_wait_ms: NotRequired[int | None]
    """How long an event may wait for others. The default is 1000."""


class OAuth2Change(TypedDict):
    client_id: NotRequired[str | None]
    client_secret: NotRequired[str | None]
    params: NotRequired[dict[str, str] | None]
    """More parameters of the token request, such as audience. They are not secret."""
    scopes: NotRequired[list[str] | None]
    style: NotRequired[OAuth2Style | None]
    """Where the id and the secret go: in Basic auth, or in the form. The default is basic."""
    token_url: NotRequired[str | None]


class RetryChange(TypedDict):
    initial_seconds: NotRequired[int | None]
    """The wait before the first retry, which then triples. The default is 5."""
    max_attempts: NotRequired[int | None]
    """The attempts before a delivery fails. The default is 16."""
    max_seconds: NotRequired[int | None]
    """The longest wait between retries. The default is 36000."""


class SignatureInput(TypedDict):
    scheme: SignatureScheme
    header: NotRequired[str | None]
    """Replaces the name of the scheme's header. svix takes none."""


class TLSChange(TypedDict):
    ca: NotRequired[str | None]
    """Authorities in PEM, which replace the system's for this receiver."""
    certificate: NotRequired[str | None]
    """A client certificate in PEM, followed by its chain."""
    key: NotRequired[str | None]
    """Its private key in PEM, not encrypted."""


class CreateWebhookBody(TypedDict):
    url: str
    """Where to send. Credentials in it become Basic auth."""
    events: list[str]
    """Names, invoice.* or *."""
    accounts: NotRequired[list[str] | None]
    """Only events of these accounts."""
    batch: NotRequired[BatchChange | None]
    """Sends several events in one request, as a JSON array."""
    description: NotRequired[str | None]
    filter: NotRequired[str | None]
    """A CEL condition over event, account and data."""
    format: NotRequired[SubscriptionFormat | None]
    """The body: raw sends the event's data alone, and a chat service's name a message for it. The server may
    have another default. The default is envelope."""
    headers: NotRequired[dict[str, str] | None]
    """Sent with each attempt."""
    max_in_flight: NotRequired[int | None]
    """The most requests at once. The default is 32."""
    metadata: NotRequired[dict[str, str] | None]
    oauth2: NotRequired[OAuth2Change | None]
    """Gets a bearer token by the client-credentials grant."""
    ordered: NotRequired[bool | None]
    """One at a time, in publish order. A failing delivery holds back those after it."""
    ordered_by_key: NotRequired[bool | None]
    """Events with the same ordering key, or without one the same account, go one at a time. A failing delivery
    holds back only its key."""
    rate_limit_per_second: NotRequired[float | None]
    """The most requests a second, evenly paced."""
    retry: NotRequired[RetryChange | None]
    secret: NotRequired[str | None]
    """On create only; generated if left out."""
    signatures: NotRequired[list[SignatureInput] | None]
    """More signatures, beside the two that every request has. The server may have a default."""
    status: NotRequired[SubscriptionStatus | None]
    """active, paused or disabled."""
    tags: NotRequired[list[str] | None]
    """Only events that have one of these tags."""
    timeout_seconds: NotRequired[int | None]
    """How long the receiver may take. The default is 15."""
    tls: NotRequired[TLSChange | None]
    """A client certificate, and authorities for the receiver's."""
    transform: NotRequired[str | None]
    """JavaScript that defines handler(webhook), up to 50 KiB. Changing it later needs webhook-secrets:read."""


class CreatedSubscription(TypedDict):
    id: str
    url: str
    """Credentials are masked, and so is the path of a chat service's URL."""
    events: list[str]
    description: str
    metadata: dict[str, str]
    status: SubscriptionStatus
    health: SubscriptionHealth
    disabled_reason: str | None
    disabled_at: str | None
    waiting: Waiting | None
    """Why its pending deliveries wait; null if it has none, or if nothing but their own retries holds them
    back."""
    headers: dict[str, str]
    """Values are masked."""
    accounts: list[str] | None
    """Null means all accounts."""
    tags: list[str] | None
    """Null means events with any tags or none."""
    filter: str | None
    format: SubscriptionFormat
    transform: str | None
    batch: Batch | None
    signatures: list[Signature]
    """Beside the two that every request has."""
    public_key: str | None
    """What the ed25519 signature is verified with; null without that signature."""
    oauth2: OAuth2 | None
    tls: TLS | None
    ordered: bool
    ordered_by_key: bool
    max_in_flight: int
    rate_limit_per_second: float | None
    timeout_seconds: int
    retry: Retry
    secret: str
    """Only in the reply that creates the subscription."""
    old_secrets: list[OldSecret]
    """Retired secrets that still sign."""
    created_at: str
    updated_at: str


class UpdateWebhookBody(TypedDict):
    accounts: NotRequired[list[str] | None]
    """Only events of these accounts."""
    batch: NotRequired[BatchChange | None]
    """Sends several events in one request, as a JSON array."""
    description: NotRequired[str | None]
    events: NotRequired[list[str] | None]
    """Names, invoice.* or *."""
    filter: NotRequired[str | None]
    """A CEL condition over event, account and data."""
    format: NotRequired[SubscriptionFormat | None]
    """The body: raw sends the event's data alone, and a chat service's name a message for it. The server may
    have another default. The default is envelope."""
    headers: NotRequired[dict[str, str] | None]
    """Sent with each attempt."""
    max_in_flight: NotRequired[int | None]
    """The most requests at once. The default is 32."""
    metadata: NotRequired[dict[str, str] | None]
    oauth2: NotRequired[OAuth2Change | None]
    """Gets a bearer token by the client-credentials grant."""
    ordered: NotRequired[bool | None]
    """One at a time, in publish order. A failing delivery holds back those after it."""
    ordered_by_key: NotRequired[bool | None]
    """Events with the same ordering key, or without one the same account, go one at a time. A failing delivery
    holds back only its key."""
    rate_limit_per_second: NotRequired[float | None]
    """The most requests a second, evenly paced."""
    retry: NotRequired[RetryChange | None]
    secret: NotRequired[str | None]
    """On create only; generated if left out."""
    signatures: NotRequired[list[SignatureInput] | None]
    """More signatures, beside the two that every request has. The server may have a default."""
    status: NotRequired[SubscriptionStatus | None]
    """active, paused or disabled."""
    tags: NotRequired[list[str] | None]
    """Only events that have one of these tags."""
    timeout_seconds: NotRequired[int | None]
    """How long the receiver may take. The default is 15."""
    tls: NotRequired[TLSChange | None]
    """A client certificate, and authorities for the receiver's."""
    transform: NotRequired[str | None]
    """JavaScript that defines handler(webhook), up to 50 KiB. Changing it later needs webhook-secrets:read."""
    url: NotRequired[str | None]
    """Where to send. Credentials in it become Basic auth."""


class CancelDeliveriesBody(TypedDict):
    until: NotRequired[Time | None]
    """Only deliveries of events before this time; now by default."""


class Cancellation(TypedDict):
    until: str
    """Only deliveries of events before this time; now by default."""


class ListWebhookDeliveriesQuery(TypedDict):
    account: NotRequired[str]
    event: NotRequired[str]
    """A name, or a pattern such as invoice.*"""
    event_id: NotRequired[str]
    idempotency_key: NotRequired[str]
    q: NotRequired[str]
    """Text that the event's data contains, in any letter case."""
    response_status: NotRequired[int]
    """Of the last attempt."""
    since: NotRequired[Time]
    """From this time on."""
    status: NotRequired[DeliveryStatusFilter]
    """retrying gives the pending ones that have failed before, or wait behind a failing subscription."""
    tag: NotRequired[str]
    """One of the event's tags."""
    until: NotRequired[Time]
    """Before this time."""


ReplayableStatus = Literal["failed", "skipped", "succeeded", "pending", "missing"]


class ReplayDeliveriesBody(TypedDict):
    since: Time
    statuses: NotRequired[list[ReplayableStatus] | None]
    """Any of failed, skipped, succeeded, pending (make them due now) and missing (kept events that match the
    subscription and never had a delivery; needs events:read too). The first two by default."""
    until: NotRequired[Time | None]


class Replay(TypedDict):
    since: str
    until: str
    statuses: list[ReplayableStatus]
    """Any of failed, skipped, succeeded, pending (make them due now) and missing (kept events that match the
    subscription and never had a delivery; needs events:read too). The first two by default."""
    id: str
    """For GET /v1/replays/{id}."""


class RotateWebhookSecretBody(TypedDict):
    overlap_seconds: NotRequired[int | None]
    """How long the present secret goes on signing; 86400 by default. 0 retires all older secrets now."""
    secret: NotRequired[str | None]
    """Generated if left out."""


class RotatedSecret(TypedDict):
    secret: str
    public_key: NotRequired[str]
    """The new one, if the subscription has the ed25519 signature."""


class NewSecret(TypedDict):
    secret: str


class GetWebhookStatsQuery(TypedDict):
    since: NotRequired[Time]
    """A day ago by default."""


class Counts(TypedDict):
    pending: int
    succeeded: int
    failed: int
    skipped: int


class AttemptCounts(TypedDict):
    succeeded: int
    failed: int


class Latency(TypedDict):
    p50: float | None
    p95: float | None
    p99: float | None


class Bucket(TypedDict):
    start: str
    counts: Counts
    """Deliveries by their present status, at the time of their event."""
    attempts: AttemptCounts
    """Requests, at the time they started."""
    latency_ms: Latency
    """Of those requests, estimated from a histogram; null without any."""
    backlog: int
    """Pending deliveries now; in a bucket, the most seen by a sample each minute."""
    retrying: int
    """Pending deliveries now that have failed before, or wait behind a failing subscription; in a bucket,
    those of its events."""


class Stats(TypedDict):
    since: str
    """Rounded down to the start of a bucket."""
    bucket_seconds: int
    counts: Counts
    """Deliveries by their present status, at the time of their event."""
    attempts: AttemptCounts
    """Requests, at the time they started."""
    latency_ms: Latency
    """Of those requests, estimated from a histogram; null without any."""
    backlog: int
    """Pending deliveries now; in a bucket, the most seen by a sample each minute."""
    retrying: int
    """Pending deliveries now that have failed before, or wait behind a failing subscription; in a bucket,
    those of its events."""
    backlog_age_seconds: float
    """The age of the oldest pending delivery; 0 if there is none."""
    buckets: list[Bucket]
    """Oldest first, without gaps."""


class TestWebhookBody(TypedDict):
    event: NotRequired[str | None]
    """A type in the catalogue, whose example is sent instead of webhook.test. In the live environment this
    needs webhook-secrets:read too."""


class NewEvent(TypedDict):
    event: str
    """Printable characters but *, with no outer spaces."""
    data: Any
    """Any JSON value. Receivers get these exact bytes."""
    account: NotRequired[str | None]
    id: NotRequired[Any]
    """Your own id, such as a string or a number. Without an idempotency key, the same id and content again
    returns the first event, and other content is a new event. An id that Sealpost made is ignored."""
    idempotency_key: NotRequired[str | None]
    ordering_key: NotRequired[str | None]
    """A subscription with ordered_by_key gets the events of one key one at a time, in publish order. Without
    one, the account is the key. Receivers do not see it."""
    tags: NotRequired[list[str] | None]
    """Texts of up to 128 characters, such as order_1234, to find the event by and for subscriptions to ask
    for. Receivers do not see them."""


class Receipt(TypedDict):
    id: str
    event: str
    created_at: str
    repeated: bool
    """It was stored before, by another call or an earlier try, so nothing was sent again."""


class FeedPage(TypedDict):
    data: list[Event]
    """Empty once the reader has caught up."""
    next_cursor: str


ExportFormat = Literal["csv", "jsonl"]


class ExportDeliveriesQuery(TypedDict):
    account: NotRequired[str]
    event: NotRequired[str]
    """A name, or a pattern such as invoice.*"""
    event_id: NotRequired[str]
    format: NotRequired[ExportFormat]
    """csv by default."""
    idempotency_key: NotRequired[str]
    q: NotRequired[str]
    """Text that the event's data contains, in any letter case."""
    response_status: NotRequired[int]
    """Of the last attempt."""
    since: NotRequired[Time]
    """From this time on."""
    status: NotRequired[DeliveryStatusFilter]
    """retrying gives the pending ones that have failed before, or wait behind a failing subscription."""
    tag: NotRequired[str]
    """One of the event's tags."""
    until: NotRequired[Time]
    """Before this time."""
    webhook_id: NotRequired[str]


ErrorCode = Literal[
    "ACCOUNT_NOT_PERMITTED",
    "CONFLICT",
    "HTTPS_REQUIRED",
    "INSUFFICIENT_SCOPE",
    "INTERNAL",
    "INVALID_REQUEST",
    "LIMIT_REACHED",
    "METHOD_NOT_ALLOWED",
    "NOT_FOUND",
    "PLAN_REQUIRED",
    "RATE_LIMITED",
    "SANDBOX_HEADER_REQUIRED",
    "TENANT_SUSPENDED",
    "TOKEN_EXPIRED",
    "TOO_LARGE",
    "UNAUTHORIZED",
    "UNAVAILABLE",
]
