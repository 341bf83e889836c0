# Code generated from /openapi.json by `go run ./internal/clientgen`. DO NOT EDIT.
# fmt: off
# ruff: noqa: E501, RUF100

from typing import Any, cast

from typing_extensions import Unpack

from . import types
from ._async import AsyncTransport
from ._call import Call
from ._pager import AsyncPager, Pager
from ._sync import Transport


class Routes(Transport):
    """The methods that follow from a route's description alone."""

    def check_health(self) -> types.Health:
        """Check that the process is alive."""
        call = Call("GET", "/healthz", proof="status", once=True)
        return cast(types.Health, self._fetch(call))

    def get_open_api(self) -> dict[str, Any]:
        """Get this document."""
        call = Call("GET", "/openapi.json", once=True)
        return cast(dict[str, Any], self._fetch(call))

    def check_readiness(self) -> types.Health:
        """Check that the node can serve requests."""
        call = Call("GET", "/readyz", proof="status", once=True)
        return cast(types.Health, self._fetch(call))

    def list_deliveries(self, **fields: Unpack[types.ListDeliveriesQuery]) -> Pager[types.Delivery]:
        """List deliveries. With tag, account, idempotency_key or q, a page may be short or empty and still have a
        next_cursor. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/deliveries", query=fields)
        return Pager(self._fetch, call)

    def get_delivery(self, id: str, /) -> types.DeliveryDetail:
        """Get a delivery with its payload and attempts. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/deliveries/{id}", id=id, taken=["export"], proof="id")
        return cast(types.DeliveryDetail, self._fetch(call))

    def retry_delivery(self, id: str, /) -> types.Delivery:
        """Make a delivery due now. A finished delivery gets a fresh set of attempts. Needs the scope
        `webhooks:write`."""
        call = Call("POST", "/v1/deliveries/{id}/retry", id=id, proof="id")
        return cast(types.Delivery, self._fetch(call))

    def list_event_types(self) -> Pager[types.EventType]:
        """List event types by name. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/event-types")
        return Pager(self._fetch, call)

    def delete_event_type(self, name: str, /) -> None:
        """Remove an event type. Needs the scope `tenants:write`."""
        call = Call("DELETE", "/v1/event-types/{name}", id=name)
        self._perform(call)

    def put_event_type(self, name: str, /, **fields: Unpack[types.PutEventTypeBody]) -> types.EventType:
        """Add or replace an event type. One catalogue serves all tenants. A publish that breaks its type's schema
        gets 400. Needs the scope `tenants:write`."""
        call = Call("PUT", "/v1/event-types/{name}", id=name, body=fields, proof="name")
        return cast(types.EventType, self._fetch(call))

    def list_events(self, **fields: Unpack[types.ListEventsQuery]) -> Pager[types.Event]:
        """List events. A page of large events holds fewer than the limit. With tag, account, idempotency_key or q,
        a page may be short or empty and still have a next_cursor. Needs the scope `events:read`."""
        call = Call("GET", "/v1/events", query=fields, events=True)
        return Pager(self._fetch, call)

    def delete_event(self, id: str, /) -> None:
        """Erase an event, its deliveries and their responses. Needs the scope `events:write`."""
        call = Call("DELETE", "/v1/events/{id}", id=id, taken=["batch", "feed", "stream"])
        self._perform(call)

    def get_event(self, id: str, /) -> types.Event:
        """Get an event. Needs the scope `events:read`."""
        call = Call("GET", "/v1/events/{id}", id=id, taken=["batch", "feed", "stream"], proof="id", events=True)
        return cast(types.Event, self._fetch(call))

    def list_keys(self) -> Pager[types.Key]:
        """List keys. Needs the scope `keys:read`."""
        call = Call("GET", "/v1/keys")
        return Pager(self._fetch, call)

    def create_key(self, **fields: Unpack[types.CreateKeyBody]) -> types.NewKey:
        """Create a key. An operator key that names no tenant makes an operator key. Needs the scope `keys:write`."""
        call = Call("POST", "/v1/keys", body=fields, proof="id")
        return cast(types.NewKey, self._fetch(call))

    def revoke_key(self, id: str, /) -> None:
        """Revoke a key. Needs the scope `keys:write`."""
        call = Call("DELETE", "/v1/keys/{id}", id=id)
        self._perform(call)

    def get_key(self, id: str, /) -> types.Key:
        """Get a key. Needs the scope `keys:read`."""
        call = Call("GET", "/v1/keys/{id}", id=id, proof="id")
        return cast(types.Key, self._fetch(call))

    def rotate_key(self, id: str, /, **fields: Unpack[types.RotateKeyBody]) -> types.NewKey:
        """Replace a key. Needs the scope `keys:write`."""
        call = Call("POST", "/v1/keys/{id}/rotate", id=id, body=fields, proof="id")
        return cast(types.NewKey, self._fetch(call))

    def list_requests(self) -> Pager[types.Request]:
        """List the request history. Needs the scope `logs:read`."""
        call = Call("GET", "/v1/logs")
        return Pager(self._fetch, call)

    def get_caller(self, **fields: Unpack[types.GetCallerQuery]) -> types.Profile:
        """Describe the caller, or check its scopes. With `require` it suits a reverse proxy's forward
        authentication, and sets the headers X-Tenant, X-Environment and X-Accounts. Any valid key may call it."""
        call = Call("GET", "/v1/me", query=fields, proof="tenant")
        return cast(types.Profile, self._fetch(call))

    def create_portal_link(self, **fields: Unpack[types.CreatePortalLinkBody]) -> types.Link:
        """Make a single-use link into the console. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/portal-links", body=fields, proof="url")
        return cast(types.Link, self._fetch(call))

    def end_portal_sessions(self, **fields: Unpack[types.EndPortalSessionsQuery]) -> None:
        """End a person's console sessions and unused links. An operator key that names no tenant ends those that
        operator keys made, in every tenant. Needs the scope `webhooks:write`."""
        call = Call("DELETE", "/v1/portal-sessions", query=fields)
        self._perform(call)

    def get_replay(self, id: str, /) -> types.ReplayProgress:
        """Get a replay's progress. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/replays/{id}", id=id, proof="id")
        return cast(types.ReplayProgress, self._fetch(call))

    def list_tenants(self) -> Pager[types.Tenant]:
        """List tenants. Needs the scope `tenants:read`."""
        call = Call("GET", "/v1/tenants")
        return Pager(self._fetch, call)

    def delete_tenant(self, id: str, /) -> None:
        """Erase a tenant and all its data. Needs the scope `tenants:write`."""
        call = Call("DELETE", "/v1/tenants/{id}", id=id, extra_seconds=60)
        self._perform(call)

    def get_tenant(self, id: str, /) -> types.Tenant:
        """Get a tenant. Needs the scope `tenants:read`."""
        call = Call("GET", "/v1/tenants/{id}", id=id, proof="id")
        return cast(types.Tenant, self._fetch(call))

    def put_tenant(self, id: str, /, **fields: Unpack[types.PutTenantBody]) -> types.Tenant:
        """Create or change a tenant. Needs the scope `tenants:write`."""
        call = Call("PUT", "/v1/tenants/{id}", id=id, body=fields, proof="id")
        return cast(types.Tenant, self._fetch(call))

    def try_transform(self, **fields: Unpack[types.TryTransformBody]) -> types.TransformResult:
        """Run a transform on an event, and send nothing. A script that fails gets 400, with its line, its message
        and the end of its console.log. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/transforms/try", body=fields, proof="method")
        return cast(types.TransformResult, self._fetch(call))

    def list_webhooks(self) -> Pager[types.Subscription]:
        """List subscriptions. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks")
        return Pager(self._fetch, call)

    def create_webhook(self, **fields: Unpack[types.CreateWebhookBody]) -> types.CreatedSubscription:
        """Create a subscription. This reply carries the signing secret. Reading it later needs
        webhook-secrets:read. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks", body=fields, proof="id")
        return cast(types.CreatedSubscription, self._fetch(call))

    def delete_webhook(self, id: str, /) -> None:
        """Delete a subscription. Its deliveries stay in the log. Needs the scope `webhooks:write`."""
        call = Call("DELETE", "/v1/webhooks/{id}", id=id)
        self._perform(call)

    def get_webhook(self, id: str, /) -> types.Subscription:
        """Get a subscription. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks/{id}", id=id, proof="id")
        return cast(types.Subscription, self._fetch(call))

    def update_webhook(self, id: str, /, **fields: Unpack[types.UpdateWebhookBody]) -> types.Subscription:
        """Change a subscription. A field left out keeps its value, null resets it, and the mask `********` keeps a
        stored secret. Needs the scope `webhooks:write`."""
        call = Call("PATCH", "/v1/webhooks/{id}", id=id, body=fields, proof="id")
        return cast(types.Subscription, self._fetch(call))

    def cancel_deliveries(self, id: str, /, **fields: Unpack[types.CancelDeliveriesBody]) -> types.Cancellation:
        """Skip a subscription's backlog. Its pending deliveries become skipped, and can be replayed. A large
        backlog is finished in the background. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/cancel", id=id, body=fields, proof="until")
        return cast(types.Cancellation, self._fetch(call))

    def list_webhook_deliveries(self, id: str, /, **fields: Unpack[types.ListWebhookDeliveriesQuery]) -> Pager[types.Delivery]:
        """List a subscription's deliveries. With tag, account, idempotency_key or q, a page may be short or empty
        and still have a next_cursor. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks/{id}/deliveries", id=id, query=fields)
        return Pager(self._fetch, call)

    def delete_old_webhook_secrets(self, id: str, /) -> None:
        """Stop signing with retired secrets. Needs the scope `webhooks:write`."""
        call = Call("DELETE", "/v1/webhooks/{id}/old-secrets", id=id)
        self._perform(call)

    def replay_deliveries(self, id: str, /, **fields: Unpack[types.ReplayDeliveriesBody]) -> types.Replay:
        """Send deliveries again. Requeues in the background those with one of the statuses, failed and skipped by
        default. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/replay", id=id, body=fields, proof="since")
        return cast(types.Replay, self._fetch(call))

    def rotate_webhook_secret(self, id: str, /, **fields: Unpack[types.RotateWebhookSecretBody]) -> types.RotatedSecret:
        """Replace a subscription's signing secret. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/rotate-secret", id=id, body=fields, proof="secret")
        return cast(types.RotatedSecret, self._fetch(call))

    def get_webhook_secret(self, id: str, /) -> types.NewSecret:
        """Get a subscription's signing secret. Needs the scope `webhook-secrets:read`."""
        call = Call("GET", "/v1/webhooks/{id}/secret", id=id, proof="secret")
        return cast(types.NewSecret, self._fetch(call))

    def get_webhook_stats(self, id: str, /, **fields: Unpack[types.GetWebhookStatsQuery]) -> types.Stats:
        """Get a subscription's counts, latency and backlog. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks/{id}/stats", id=id, query=fields, proof="since")
        return cast(types.Stats, self._fetch(call))

    def test_webhook(self, id: str, /, **fields: Unpack[types.TestWebhookBody]) -> types.DeliveryDetail:
        """Send a test event. Makes one logged attempt with the event webhook.test, or with an example, whatever
        the subscription's status. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/test", id=id, body=fields, proof="id", extra_seconds=70)
        return cast(types.DeliveryDetail, self._fetch(call))


class AsyncRoutes(AsyncTransport):
    """The methods that follow from a route's description alone."""

    async def check_health(self) -> types.Health:
        """Check that the process is alive."""
        call = Call("GET", "/healthz", proof="status", once=True)
        return cast(types.Health, await self._fetch(call))

    async def get_open_api(self) -> dict[str, Any]:
        """Get this document."""
        call = Call("GET", "/openapi.json", once=True)
        return cast(dict[str, Any], await self._fetch(call))

    async def check_readiness(self) -> types.Health:
        """Check that the node can serve requests."""
        call = Call("GET", "/readyz", proof="status", once=True)
        return cast(types.Health, await self._fetch(call))

    def list_deliveries(self, **fields: Unpack[types.ListDeliveriesQuery]) -> AsyncPager[types.Delivery]:
        """List deliveries. With tag, account, idempotency_key or q, a page may be short or empty and still have a
        next_cursor. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/deliveries", query=fields)
        return AsyncPager(self._fetch, call)

    async def get_delivery(self, id: str, /) -> types.DeliveryDetail:
        """Get a delivery with its payload and attempts. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/deliveries/{id}", id=id, taken=["export"], proof="id")
        return cast(types.DeliveryDetail, await self._fetch(call))

    async def retry_delivery(self, id: str, /) -> types.Delivery:
        """Make a delivery due now. A finished delivery gets a fresh set of attempts. Needs the scope
        `webhooks:write`."""
        call = Call("POST", "/v1/deliveries/{id}/retry", id=id, proof="id")
        return cast(types.Delivery, await self._fetch(call))

    def list_event_types(self) -> AsyncPager[types.EventType]:
        """List event types by name. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/event-types")
        return AsyncPager(self._fetch, call)

    async def delete_event_type(self, name: str, /) -> None:
        """Remove an event type. Needs the scope `tenants:write`."""
        call = Call("DELETE", "/v1/event-types/{name}", id=name)
        await self._perform(call)

    async def put_event_type(self, name: str, /, **fields: Unpack[types.PutEventTypeBody]) -> types.EventType:
        """Add or replace an event type. One catalogue serves all tenants. A publish that breaks its type's schema
        gets 400. Needs the scope `tenants:write`."""
        call = Call("PUT", "/v1/event-types/{name}", id=name, body=fields, proof="name")
        return cast(types.EventType, await self._fetch(call))

    def list_events(self, **fields: Unpack[types.ListEventsQuery]) -> AsyncPager[types.Event]:
        """List events. A page of large events holds fewer than the limit. With tag, account, idempotency_key or q,
        a page may be short or empty and still have a next_cursor. Needs the scope `events:read`."""
        call = Call("GET", "/v1/events", query=fields, events=True)
        return AsyncPager(self._fetch, call)

    async def delete_event(self, id: str, /) -> None:
        """Erase an event, its deliveries and their responses. Needs the scope `events:write`."""
        call = Call("DELETE", "/v1/events/{id}", id=id, taken=["batch", "feed", "stream"])
        await self._perform(call)

    async def get_event(self, id: str, /) -> types.Event:
        """Get an event. Needs the scope `events:read`."""
        call = Call("GET", "/v1/events/{id}", id=id, taken=["batch", "feed", "stream"], proof="id", events=True)
        return cast(types.Event, await self._fetch(call))

    def list_keys(self) -> AsyncPager[types.Key]:
        """List keys. Needs the scope `keys:read`."""
        call = Call("GET", "/v1/keys")
        return AsyncPager(self._fetch, call)

    async def create_key(self, **fields: Unpack[types.CreateKeyBody]) -> types.NewKey:
        """Create a key. An operator key that names no tenant makes an operator key. Needs the scope `keys:write`."""
        call = Call("POST", "/v1/keys", body=fields, proof="id")
        return cast(types.NewKey, await self._fetch(call))

    async def revoke_key(self, id: str, /) -> None:
        """Revoke a key. Needs the scope `keys:write`."""
        call = Call("DELETE", "/v1/keys/{id}", id=id)
        await self._perform(call)

    async def get_key(self, id: str, /) -> types.Key:
        """Get a key. Needs the scope `keys:read`."""
        call = Call("GET", "/v1/keys/{id}", id=id, proof="id")
        return cast(types.Key, await self._fetch(call))

    async def rotate_key(self, id: str, /, **fields: Unpack[types.RotateKeyBody]) -> types.NewKey:
        """Replace a key. Needs the scope `keys:write`."""
        call = Call("POST", "/v1/keys/{id}/rotate", id=id, body=fields, proof="id")
        return cast(types.NewKey, await self._fetch(call))

    def list_requests(self) -> AsyncPager[types.Request]:
        """List the request history. Needs the scope `logs:read`."""
        call = Call("GET", "/v1/logs")
        return AsyncPager(self._fetch, call)

    async def get_caller(self, **fields: Unpack[types.GetCallerQuery]) -> types.Profile:
        """Describe the caller, or check its scopes. With `require` it suits a reverse proxy's forward
        authentication, and sets the headers X-Tenant, X-Environment and X-Accounts. Any valid key may call it."""
        call = Call("GET", "/v1/me", query=fields, proof="tenant")
        return cast(types.Profile, await self._fetch(call))

    async def create_portal_link(self, **fields: Unpack[types.CreatePortalLinkBody]) -> types.Link:
        """Make a single-use link into the console. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/portal-links", body=fields, proof="url")
        return cast(types.Link, await self._fetch(call))

    async def end_portal_sessions(self, **fields: Unpack[types.EndPortalSessionsQuery]) -> None:
        """End a person's console sessions and unused links. An operator key that names no tenant ends those that
        operator keys made, in every tenant. Needs the scope `webhooks:write`."""
        call = Call("DELETE", "/v1/portal-sessions", query=fields)
        await self._perform(call)

    async def get_replay(self, id: str, /) -> types.ReplayProgress:
        """Get a replay's progress. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/replays/{id}", id=id, proof="id")
        return cast(types.ReplayProgress, await self._fetch(call))

    def list_tenants(self) -> AsyncPager[types.Tenant]:
        """List tenants. Needs the scope `tenants:read`."""
        call = Call("GET", "/v1/tenants")
        return AsyncPager(self._fetch, call)

    async def delete_tenant(self, id: str, /) -> None:
        """Erase a tenant and all its data. Needs the scope `tenants:write`."""
        call = Call("DELETE", "/v1/tenants/{id}", id=id, extra_seconds=60)
        await self._perform(call)

    async def get_tenant(self, id: str, /) -> types.Tenant:
        """Get a tenant. Needs the scope `tenants:read`."""
        call = Call("GET", "/v1/tenants/{id}", id=id, proof="id")
        return cast(types.Tenant, await self._fetch(call))

    async def put_tenant(self, id: str, /, **fields: Unpack[types.PutTenantBody]) -> types.Tenant:
        """Create or change a tenant. Needs the scope `tenants:write`."""
        call = Call("PUT", "/v1/tenants/{id}", id=id, body=fields, proof="id")
        return cast(types.Tenant, await self._fetch(call))

    async def try_transform(self, **fields: Unpack[types.TryTransformBody]) -> types.TransformResult:
        """Run a transform on an event, and send nothing. A script that fails gets 400, with its line, its message
        and the end of its console.log. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/transforms/try", body=fields, proof="method")
        return cast(types.TransformResult, await self._fetch(call))

    def list_webhooks(self) -> AsyncPager[types.Subscription]:
        """List subscriptions. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks")
        return AsyncPager(self._fetch, call)

    async def create_webhook(self, **fields: Unpack[types.CreateWebhookBody]) -> types.CreatedSubscription:
        """Create a subscription. This reply carries the signing secret. Reading it later needs
        webhook-secrets:read. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks", body=fields, proof="id")
        return cast(types.CreatedSubscription, await self._fetch(call))

    async def delete_webhook(self, id: str, /) -> None:
        """Delete a subscription. Its deliveries stay in the log. Needs the scope `webhooks:write`."""
        call = Call("DELETE", "/v1/webhooks/{id}", id=id)
        await self._perform(call)

    async def get_webhook(self, id: str, /) -> types.Subscription:
        """Get a subscription. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks/{id}", id=id, proof="id")
        return cast(types.Subscription, await self._fetch(call))

    async def update_webhook(self, id: str, /, **fields: Unpack[types.UpdateWebhookBody]) -> types.Subscription:
        """Change a subscription. A field left out keeps its value, null resets it, and the mask `********` keeps a
        stored secret. Needs the scope `webhooks:write`."""
        call = Call("PATCH", "/v1/webhooks/{id}", id=id, body=fields, proof="id")
        return cast(types.Subscription, await self._fetch(call))

    async def cancel_deliveries(self, id: str, /, **fields: Unpack[types.CancelDeliveriesBody]) -> types.Cancellation:
        """Skip a subscription's backlog. Its pending deliveries become skipped, and can be replayed. A large
        backlog is finished in the background. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/cancel", id=id, body=fields, proof="until")
        return cast(types.Cancellation, await self._fetch(call))

    def list_webhook_deliveries(self, id: str, /, **fields: Unpack[types.ListWebhookDeliveriesQuery]) -> AsyncPager[types.Delivery]:
        """List a subscription's deliveries. With tag, account, idempotency_key or q, a page may be short or empty
        and still have a next_cursor. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks/{id}/deliveries", id=id, query=fields)
        return AsyncPager(self._fetch, call)

    async def delete_old_webhook_secrets(self, id: str, /) -> None:
        """Stop signing with retired secrets. Needs the scope `webhooks:write`."""
        call = Call("DELETE", "/v1/webhooks/{id}/old-secrets", id=id)
        await self._perform(call)

    async def replay_deliveries(self, id: str, /, **fields: Unpack[types.ReplayDeliveriesBody]) -> types.Replay:
        """Send deliveries again. Requeues in the background those with one of the statuses, failed and skipped by
        default. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/replay", id=id, body=fields, proof="since")
        return cast(types.Replay, await self._fetch(call))

    async def rotate_webhook_secret(self, id: str, /, **fields: Unpack[types.RotateWebhookSecretBody]) -> types.RotatedSecret:
        """Replace a subscription's signing secret. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/rotate-secret", id=id, body=fields, proof="secret")
        return cast(types.RotatedSecret, await self._fetch(call))

    async def get_webhook_secret(self, id: str, /) -> types.NewSecret:
        """Get a subscription's signing secret. Needs the scope `webhook-secrets:read`."""
        call = Call("GET", "/v1/webhooks/{id}/secret", id=id, proof="secret")
        return cast(types.NewSecret, await self._fetch(call))

    async def get_webhook_stats(self, id: str, /, **fields: Unpack[types.GetWebhookStatsQuery]) -> types.Stats:
        """Get a subscription's counts, latency and backlog. Needs the scope `webhooks:read`."""
        call = Call("GET", "/v1/webhooks/{id}/stats", id=id, query=fields, proof="since")
        return cast(types.Stats, await self._fetch(call))

    async def test_webhook(self, id: str, /, **fields: Unpack[types.TestWebhookBody]) -> types.DeliveryDetail:
        """Send a test event. Makes one logged attempt with the event webhook.test, or with an example, whatever
        the subscription's status. Needs the scope `webhooks:write`."""
        call = Call("POST", "/v1/webhooks/{id}/test", id=id, body=fields, proof="id", extra_seconds=70)
        return cast(types.DeliveryDetail, await self._fetch(call))
