// Code generated from /openapi.json by `go run ./internal/clientgen`. DO NOT EDIT.

import { Pager } from "./pager.js";
import type { CallOptions } from "./settings.js";
import type { Transport } from "./transport.js";
import type * as api from "./types.js";

/** The methods that follow from a route's description alone. */
export abstract class Routes {
  readonly #transport: Transport;

  protected constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Check that the process is alive. */
  checkHealth(options?: CallOptions): Promise<api.Health> {
    return this.#transport.fetch({ method: "GET", path: "/healthz", proof: "status", once: true }, options);
  }

  /** Get this document. */
  getOpenAPI(options?: CallOptions): Promise<Record<string, unknown>> {
    return this.#transport.fetch({ method: "GET", path: "/openapi.json", once: true }, options);
  }

  /** Check that the node can serve requests. */
  checkReadiness(options?: CallOptions): Promise<api.Health> {
    return this.#transport.fetch({ method: "GET", path: "/readyz", proof: "status", once: true }, options);
  }

  /**
   * List deliveries. With tag, account, idempotency_key or q, a page may be short or empty and still have a
   * next_cursor. Needs the scope `webhooks:read`.
   */
  listDeliveries(query: api.ListDeliveriesQuery = {}, options?: CallOptions): Pager<api.Delivery> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/deliveries", query }, options);
  }

  /** Get a delivery with its payload and attempts. Needs the scope `webhooks:read`. */
  getDelivery(id: string, options?: CallOptions): Promise<api.DeliveryDetail> {
    return this.#transport.fetch({ method: "GET", path: "/v1/deliveries/{id}", id, taken: ["export"], proof: "id" }, options);
  }

  /**
   * Make a delivery due now. A finished delivery gets a fresh set of attempts. Needs the scope
   * `webhooks:write`.
   */
  retryDelivery(id: string, options?: CallOptions): Promise<api.Delivery> {
    return this.#transport.fetch({ method: "POST", path: "/v1/deliveries/{id}/retry", id, proof: "id" }, options);
  }

  /** List event types by name. Needs the scope `webhooks:read`. */
  listEventTypes(options?: CallOptions): Pager<api.EventType> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/event-types" }, options);
  }

  /** Remove an event type. Needs the scope `tenants:write`. */
  deleteEventType(name: string, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/event-types/{name}", id: name }, options);
  }

  /**
   * Add or replace an event type. One catalogue serves all tenants. A publish that breaks its type's schema
   * gets 400. Needs the scope `tenants:write`.
   */
  putEventType(name: string, body: api.PutEventTypeBody = {}, options?: CallOptions): Promise<api.EventType> {
    return this.#transport.fetch({ method: "PUT", path: "/v1/event-types/{name}", id: name, body, proof: "name" }, options);
  }

  /**
   * List events. A page of large events holds fewer than the limit. With tag, account, idempotency_key or q,
   * a page may be short or empty and still have a next_cursor. Needs the scope `events:read`.
   */
  listEvents(query: api.ListEventsQuery = {}, options?: CallOptions): Pager<api.Event> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/events", query, events: true }, options);
  }

  /** Erase an event, its deliveries and their responses. Needs the scope `events:write`. */
  deleteEvent(id: string, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/events/{id}", id, taken: ["batch", "feed", "stream"] }, options);
  }

  /** Get an event. Needs the scope `events:read`. */
  getEvent(id: string, options?: CallOptions): Promise<api.Event> {
    return this.#transport.fetch({ method: "GET", path: "/v1/events/{id}", id, taken: ["batch", "feed", "stream"], proof: "id", events: true }, options);
  }

  /** List keys. Needs the scope `keys:read`. */
  listKeys(options?: CallOptions): Pager<api.Key> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/keys" }, options);
  }

  /** Create a key. An operator key that names no tenant makes an operator key. Needs the scope `keys:write`. */
  createKey(body: api.CreateKeyBody, options?: CallOptions): Promise<api.NewKey> {
    return this.#transport.fetch({ method: "POST", path: "/v1/keys", body, proof: "id" }, options);
  }

  /** Revoke a key. Needs the scope `keys:write`. */
  revokeKey(id: string, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/keys/{id}", id }, options);
  }

  /** Get a key. Needs the scope `keys:read`. */
  getKey(id: string, options?: CallOptions): Promise<api.Key> {
    return this.#transport.fetch({ method: "GET", path: "/v1/keys/{id}", id, proof: "id" }, options);
  }

  /** Replace a key. Needs the scope `keys:write`. */
  rotateKey(id: string, body: api.RotateKeyBody = {}, options?: CallOptions): Promise<api.NewKey> {
    return this.#transport.fetch({ method: "POST", path: "/v1/keys/{id}/rotate", id, body, proof: "id" }, options);
  }

  /** List the request history. Needs the scope `logs:read`. */
  listRequests(options?: CallOptions): Pager<api.Request> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/logs" }, options);
  }

  /**
   * Describe the caller, or check its scopes. With `require` it suits a reverse proxy's forward
   * authentication, and sets the headers X-Tenant, X-Environment and X-Accounts. Any valid key may call it.
   */
  getCaller(query: api.GetCallerQuery = {}, options?: CallOptions): Promise<api.Profile> {
    return this.#transport.fetch({ method: "GET", path: "/v1/me", query, proof: "tenant" }, options);
  }

  /** Make a single-use link into the console. Needs the scope `webhooks:write`. */
  createPortalLink(body: api.CreatePortalLinkBody = {}, options?: CallOptions): Promise<api.Link> {
    return this.#transport.fetch({ method: "POST", path: "/v1/portal-links", body, proof: "url" }, options);
  }

  /**
   * End a person's console sessions and unused links. An operator key that names no tenant ends those that
   * operator keys made, in every tenant. Needs the scope `webhooks:write`.
   */
  endPortalSessions(query: api.EndPortalSessionsQuery, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/portal-sessions", query }, options);
  }

  /** Get a replay's progress. Needs the scope `webhooks:read`. */
  getReplay(id: string, options?: CallOptions): Promise<api.ReplayProgress> {
    return this.#transport.fetch({ method: "GET", path: "/v1/replays/{id}", id, proof: "id" }, options);
  }

  /** List tenants. Needs the scope `tenants:read`. */
  listTenants(options?: CallOptions): Pager<api.Tenant> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/tenants" }, options);
  }

  /** Erase a tenant and all its data. Needs the scope `tenants:write`. */
  deleteTenant(id: string, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/tenants/{id}", id, extraSeconds: 60 }, options);
  }

  /** Get a tenant. Needs the scope `tenants:read`. */
  getTenant(id: string, options?: CallOptions): Promise<api.Tenant> {
    return this.#transport.fetch({ method: "GET", path: "/v1/tenants/{id}", id, proof: "id" }, options);
  }

  /** Create or change a tenant. Needs the scope `tenants:write`. */
  putTenant(id: string, body: api.PutTenantBody = {}, options?: CallOptions): Promise<api.Tenant> {
    return this.#transport.fetch({ method: "PUT", path: "/v1/tenants/{id}", id, body, proof: "id" }, options);
  }

  /**
   * Run a transform on an event, and send nothing. A script that fails gets 400, with its line, its message
   * and the end of its console.log. Needs the scope `webhooks:write`.
   */
  tryTransform(body: api.TryTransformBody, options?: CallOptions): Promise<api.TransformResult> {
    return this.#transport.fetch({ method: "POST", path: "/v1/transforms/try", body, proof: "method" }, options);
  }

  /** List subscriptions. Needs the scope `webhooks:read`. */
  listWebhooks(options?: CallOptions): Pager<api.Subscription> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/webhooks" }, options);
  }

  /**
   * Create a subscription. This reply carries the signing secret. Reading it later needs
   * webhook-secrets:read. Needs the scope `webhooks:write`.
   */
  createWebhook(body: api.CreateWebhookBody, options?: CallOptions): Promise<api.CreatedSubscription> {
    return this.#transport.fetch({ method: "POST", path: "/v1/webhooks", body, proof: "id" }, options);
  }

  /** Delete a subscription. Its deliveries stay in the log. Needs the scope `webhooks:write`. */
  deleteWebhook(id: string, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/webhooks/{id}", id }, options);
  }

  /** Get a subscription. Needs the scope `webhooks:read`. */
  getWebhook(id: string, options?: CallOptions): Promise<api.Subscription> {
    return this.#transport.fetch({ method: "GET", path: "/v1/webhooks/{id}", id, proof: "id" }, options);
  }

  /**
   * Change a subscription. A field left out keeps its value, null resets it, and the mask `********` keeps a
   * stored secret. Needs the scope `webhooks:write`.
   */
  updateWebhook(id: string, body: api.UpdateWebhookBody = {}, options?: CallOptions): Promise<api.Subscription> {
    return this.#transport.fetch({ method: "PATCH", path: "/v1/webhooks/{id}", id, body, proof: "id" }, options);
  }

  /**
   * Skip a subscription's backlog. Its pending deliveries become skipped, and can be replayed. A large
   * backlog is finished in the background. Needs the scope `webhooks:write`.
   */
  cancelDeliveries(id: string, body: api.CancelDeliveriesBody = {}, options?: CallOptions): Promise<api.Cancellation> {
    return this.#transport.fetch({ method: "POST", path: "/v1/webhooks/{id}/cancel", id, body, proof: "until" }, options);
  }

  /**
   * List a subscription's deliveries. With tag, account, idempotency_key or q, a page may be short or empty
   * and still have a next_cursor. Needs the scope `webhooks:read`.
   */
  listWebhookDeliveries(id: string, query: api.ListWebhookDeliveriesQuery = {}, options?: CallOptions): Pager<api.Delivery> {
    return new Pager(this.#transport, { method: "GET", path: "/v1/webhooks/{id}/deliveries", id, query }, options);
  }

  /** Stop signing with retired secrets. Needs the scope `webhooks:write`. */
  deleteOldWebhookSecrets(id: string, options?: CallOptions): Promise<void> {
    return this.#transport.perform({ method: "DELETE", path: "/v1/webhooks/{id}/old-secrets", id }, options);
  }

  /**
   * Send deliveries again. Requeues in the background those with one of the statuses, failed and skipped by
   * default. Needs the scope `webhooks:write`.
   */
  replayDeliveries(id: string, body: api.ReplayDeliveriesBody, options?: CallOptions): Promise<api.Replay> {
    return this.#transport.fetch({ method: "POST", path: "/v1/webhooks/{id}/replay", id, body, proof: "since" }, options);
  }

  /** Replace a subscription's signing secret. Needs the scope `webhooks:write`. */
  rotateWebhookSecret(id: string, body: api.RotateWebhookSecretBody = {}, options?: CallOptions): Promise<api.RotatedSecret> {
    return this.#transport.fetch({ method: "POST", path: "/v1/webhooks/{id}/rotate-secret", id, body, proof: "secret" }, options);
  }

  /** Get a subscription's signing secret. Needs the scope `webhook-secrets:read`. */
  getWebhookSecret(id: string, options?: CallOptions): Promise<api.NewSecret> {
    return this.#transport.fetch({ method: "GET", path: "/v1/webhooks/{id}/secret", id, proof: "secret" }, options);
  }

  /** Get a subscription's counts, latency and backlog. Needs the scope `webhooks:read`. */
  getWebhookStats(id: string, query: api.GetWebhookStatsQuery = {}, options?: CallOptions): Promise<api.Stats> {
    return this.#transport.fetch({ method: "GET", path: "/v1/webhooks/{id}/stats", id, query, proof: "since" }, options);
  }

  /**
   * Send a test event. Makes one logged attempt with the event webhook.test, or with an example, whatever
   * the subscription's status. Needs the scope `webhooks:write`.
   */
  testWebhook(id: string, body: api.TestWebhookBody = {}, options?: CallOptions): Promise<api.DeliveryDetail> {
    return this.#transport.fetch({ method: "POST", path: "/v1/webhooks/{id}/test", id, body, proof: "id", extraSeconds: 70 }, options);
  }
}
