"""Calls every route of a real node with an operator key. RECEIVER answers 204."""

import json
import os
import sys
from datetime import date, datetime, timedelta, timezone

import httpx2
from scripted import Case

from sealpost.client import (
    AuthenticationError,
    ConflictError,
    ForbiddenError,
    InvalidRequestError,
    NotFoundError,
    RawJSON,
)

url, api_key = os.environ["SEALPOST_URL"], os.environ["SEALPOST_API_KEY"]
case = Case()
case.asynchronous = "async" in sys.argv
equal, failure = case.assertEqual, case.failure

operator = case.connect(url, api_key)
equal(operator.check_health()["status"], "ok")
equal(operator.check_readiness()["status"], "ok")
equal(operator.get_open_api()["openapi"], "3.1.0")

equal(operator.put_tenant("auth0|1", plan="enterprise")["plan"], "enterprise")
equal(operator.get_tenant("auth0|1")["status"], "active")
equal([tenant["id"] for tenant in operator.list_tenants()], ["auth0|1", "operator"])
client = operator.for_tenant("auth0|1")
equal(client.sandbox().get_caller()["environment"], "test")

equal(operator.put_event_type("orders/create", example={"id": 2**60})["example"], {"id": 2**60})
equal([kind["name"] for kind in operator.list_event_types()], ["orders/create"])

key = client.create_key(name="reader", scopes=["events:read"], expires_at=datetime.now(timezone.utc) + timedelta(1))
reader = case.connect(url, key["key"])
equal(failure(ForbiddenError, reader.get_caller, require=["events:read", "keys:read"]).required_scope, "keys:read")
rotated = client.rotate_key(key["id"], grace_seconds=0)
failure(AuthenticationError, reader.get_caller)
client.revoke_key(rotated["id"])
equal(client.get_key(rotated["id"])["status"], "revoked")
equal([one["id"] for one in client.list_keys()], [rotated["id"], key["id"]])

created = client.create_webhook(url=os.environ["RECEIVER"], events=["*"], filter="true")
hook = created["id"]
equal(client.get_webhook_secret(hook)["secret"], created["secret"])
case.assertNotEqual(client.rotate_webhook_secret(hook)["secret"], created["secret"])
client.delete_old_webhook_secrets(hook)
ping = client.test_webhook(hook, event="orders/create")
equal(client.get_delivery(ping["id"])["attempts"][0]["response_status"], 204)
changed = client.update_webhook(hook, **client.get_webhook(hook) | {"status": "paused", "filter": None})
equal((changed["status"], changed["filter"], changed["old_secrets"]), ("paused", None, []))
equal([one["id"] for one in client.list_webhooks()], [hook])
equal(failure(InvalidRequestError, client.update_webhook, hook, max_in_flight=0).field, "max_in_flight")

transform = "function handler(webhook) { webhook.payload = webhook.payload.data; return webhook }"
equal(client.try_transform(transform=transform, event="a", data=[9007199254740993])["body"], "[9007199254740993]")
oauth2 = {"token_url": os.environ["RECEIVER"], "client_id": "a", "client_secret": "client secret"}
shaped = client.update_webhook(
    hook, transform=transform, format="cloudevents", signatures=[{"scheme": "ed25519"}], oauth2=oauth2
)
equal((shaped["public_key"][:5], shaped["oauth2"]["client_secret"]), ("whpk_", "********"))
batched = client.update_webhook(hook, **shaped | {"transform": None, "batch": {"max_events": 5}})
equal((batched["batch"]["max_events"], batched["public_key"], batched["tls"]), (5, shaped["public_key"], None))

# The stream starts from now, so the event is published once it has connected. The publisher is one without this
# client, which sends only its own id.
exact = f"[\r\n{os.environ['DATA']}\n]"
head = {"event": "a", "id": " é7 ", "account": "eu", "ordering_key": "k", "tags": ["x", "y"]}
body, headers = f'{json.dumps(head)[:-1]},"data":{exact}}}', {"X-API-Key": api_key, "X-Tenant": "auth0|1"}
events = iter(client.stream(on_connect=lambda _: httpx2.post(f"{url}/v1/events", content=body, headers=headers)))
streamed = next(events)
events.close()
own = head | {"data": RawJSON(exact)}
receipt = client.publish(**own)
equal((streamed["id"], streamed["raw_data"], receipt["repeated"]), (receipt["id"], exact, True))
stored = client.get_event(receipt["id"])
equal((stored["raw_data"], stored["data"][0]["id"]), (exact, 9007199254740993))

more = [{"event": "b", "data": i, "idempotency_key": f"b{i}"} for i in range(260)]
receipts = client.publish_batch([stored, own, *more])
equal([one["repeated"] for one in receipts[:3]], [False, True, False])
failure(ConflictError, client.publish, **more[0] | {"data": "other"})
equal(len(list(client.list_events(event="b"))), 260)
equal([len(page["data"]) for page in client.feed(streamed["cursor"])], [250, 11, 0])

[waiting] = client.list_webhook_deliveries(hook, idempotency_key="b0").page(limit=1)["data"]
equal(waiting["event_id"], receipts[2]["id"])
equal(len(list(client.list_deliveries(tag="x", since=date(2020, 1, 1)))), 2)
equal(json.loads(b"".join(client.export_deliveries(format="jsonl", idempotency_key="b0")))["id"], waiting["id"])
equal(client.get_webhook_stats(hook)["backlog"], 262)
equal(client.retry_delivery(waiting["id"])["status"], "pending")
case.assertRegex(client.cancel_deliveries(hook)["until"], r"^\d{4}-")
replay = client.replay_deliveries(hook, since=date(2026, 1, 1), statuses=["failed"])
equal(client.get_replay(replay["id"])["webhook_id"], hook)

case.assertIn("/console", client.create_portal_link(user="ann")["url"])
client.end_portal_sessions(user="ann")
case.assertIsInstance(client.list_requests().page()["data"], list)

client.delete_event(receipt["id"])
failure(NotFoundError, client.get_event, receipt["id"])
client.delete_webhook(hook)
operator.delete_event_type("orders/create")
operator.delete_tenant("auth0|1")
failure(NotFoundError, operator.get_tenant, "auth0|1")
equal(list(operator.list_event_types()), [])
case.doCleanups()
