"""Takes the published package on PYTHONPATH through every kind of call, against SERVER_URL."""

import json
import os
import queue
import threading
import time
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import httpx
import svix
from svix import api, models
from svix.api import message_attempt
from svix.exceptions import HttpError, HTTPValidationError
from svix.webhooks import Webhook

OLD = svix.__version__.startswith("1.")
TYPES, RATE, PUT = ("filter_types", "rate_limit", "update") if OLD else ("event_types", "throttle_rate", "upsert")

# Without a URL the SDK would send its token to Svix.
SERVER_URL = os.environ["SERVER_URL"]
assert SERVER_URL.startswith("http://127.0.0.1:")
client = api.Svix(os.environ["TOKEN"], api.SvixOptions(server_url=SERVER_URL))
received: queue.Queue[tuple[bytes, dict[str, str]]] = queue.Queue()


class Receiver(BaseHTTPRequestHandler):
    answer = 200

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(self.answer)
        self.end_headers()
        self.wfile.write(b"thanks")
        received.put((body, {name.lower(): value for name, value in self.headers.items()}))

    def log_message(self, *_: Any) -> None:
        pass


receiver = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
threading.Thread(target=receiver.serve_forever, daemon=True).start()
url = f"http://127.0.0.1:{receiver.server_port}/hooks"


def until(check: Callable[[], bool]) -> None:
    end = time.monotonic() + 60
    while not check():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)


def verified(*keys: str) -> tuple[Any, dict[str, str]]:
    body, headers = received.get(timeout=60)
    for key in keys:
        Webhook(key).verify(body, {name: value for name, value in headers.items() if name.startswith("svix-")})
    return json.loads(body), headers


def every(read: Callable[..., Any], options: type, *args: str) -> list[Any]:
    page = read(*args, options(limit=2))
    items = list(page.data)
    while not page.done:
        page = read(*args, options(limit=2, iterator=page.iterator))
        items += page.data
    return items


def refusal(call: Callable[..., Any], *args: Any) -> int:
    try:
        call(*args)
    except (HttpError, HTTPValidationError) as error:
        assert error.detail
        return error.status_code
    raise AssertionError("it was not refused")


apps, types, endpoints = client.application, client.event_type, client.endpoint
messages, attempts = client.message, client.message_attempt

client.health.get()
acme = models.ApplicationIn(name="Acme", uid="acme", metadata={"tier": "gold"})
assert apps.create(acme).id == apps.get_or_create(acme).id
assert refusal(apps.create, acme) == 409
assert refusal(apps.create, models.ApplicationIn(name="Slow", **{RATE: 1})) == 422
for name in "bcde":
    apps.create(models.ApplicationIn(name=name))
assert apps.patch("acme", models.ApplicationPatch(name="A")).metadata == {"tier": "gold"}
assert getattr(apps, PUT)("acme", models.ApplicationIn(name="a", uid="acme")).name == "a"
assert [app.name for app in every(apps.list, api.ApplicationListOptions)] == list("abcde")

schemas = {"1": {"type": "object", "required": ["never"], "examples": [{"total": 1}]}}
types.create(models.EventTypeIn(name="invoice.paid", description="Paid", schemas=schemas))
getattr(types, PUT)("invoice.sent", (models.EventTypeUpdate if OLD else models.EventTypeUpsertIn)(description="Sent"))
types.create(models.EventTypeIn(name="invoice.void", description="Void"))
assert types.patch("invoice.void", models.EventTypePatch(deprecated=True)).deprecated
assert types.get("invoice.paid").schemas == schemas
assert len(every(types.list, api.EventTypeListOptions)) == 3
types.delete("invoice.void")
assert types.get("invoice.void").archived

endpoint = endpoints.create("acme", models.EndpointIn(url=url, uid="main", **{TYPES: ["invoice.paid"], RATE: 500}))
assert (getattr(endpoint, TYPES), getattr(endpoint, RATE)) == (["invoice.paid"], 500)
unused = (models.EndpointUpdate if OLD else models.EndpointUpsertIn)(url=url, channels=["unused"])
for uid in ("second", "third"):
    getattr(endpoints, PUT)("acme", uid, unused)
assert endpoints.patch("acme", "third", models.EndpointPatch(disabled=True)).disabled
assert [e.uid for e in every(endpoints.list, api.EndpointListOptions, "acme")] == ["third", "second", "main"]
put_headers = endpoints.update_headers if OLD else endpoints.set_headers
put_headers("acme", "main", models.EndpointHeadersIn(headers={"X-One": "1", "X-Two": "2"}))
patch = models.EndpointHeadersPatchIn(headers={"X-Three": "3"}, delete_headers=["X-Two"])
endpoints.patch_headers("acme", "main", patch)
assert endpoints.get_headers("acme", "main").sensitive == ["X-One", "X-Three"]
key = endpoints.get_secret("acme", endpoint.id).key


def paid(n: int) -> models.MessageIn:
    payload = {"z": n, "a": 12345678901234567890123}
    return models.MessageIn(event_type="invoice.paid", event_id=f"paid-{n}", payload=payload, tags=["vip"])


message = messages.create("acme", paid(1))
payload, headers = verified(key)
assert (list(payload.items()), headers["svix-id"]) == (list(paid(1).payload.items()), message.id)
assert refusal(messages.create, "acme", paid(1)) == 409
stored = messages.get("acme", "paid-1", api.MessageGetOptions(with_content=True))
assert (stored.payload, stored.tags, stored.channels) == (paid(1).payload, ["vip"], None)
repeated = api.MessageCreateOptions(idempotency_key="twice")
assert messages.create("acme", paid(2), repeated).id == messages.create("acme", paid(2), repeated).id
assert verified(key)[0]["z"] == 2

until(lambda: len(attempts.list_by_msg("acme", "paid-1").data) == 1)
attempts.resend("acme", "paid-1", "main")
assert verified(key)[1]["svix-id"] == message.id
until(lambda: len(attempts.list_by_msg("acme", "paid-1").data) == 2)
resent = attempts.get("acme", "paid-1", attempts.list_by_msg("acme", "paid-1").data[0].id)
assert (resent.status_text, resent.trigger_type, resent.response, resent.url) == ("success", 1, "thanks", url)
attempts.expunge_content("acme", "paid-1", resent.id)
assert attempts.list_attempted_destinations("acme", "paid-1").data[0].uid == "main"

# With one attempt for each delivery, only the recovery can send the failed one again.
operator = {"Authorization": f"Bearer {os.environ['TOKEN']}", "X-Tenant": "acme"}
httpx.patch(f"{SERVER_URL}/v1/webhooks/{endpoint.id}", headers=operator, json={"retry": {"max_attempts": 1}})
Receiver.answer = 500
messages.create("acme", paid(3))
verified(key)
failed = message_attempt.MessageAttemptListAttemptedMessagesOptions(status=models.MessageStatus.FAIL)
until(lambda: len(attempts.list_attempted_messages("acme", "main", failed).data) == 1)
Receiver.answer = 200
endpoints.recover("acme", "main", models.RecoverIn(since=datetime.now(timezone.utc) - timedelta(hours=1)))
assert verified(key)[0]["z"] == 3
until(lambda: endpoints.get_stats("acme", "main").success == 3)
assert [m.event_id for m in every(messages.list, api.MessageListOptions, "acme")] == ["paid-3", "paid-2", "paid-1"]
assert len(every(attempts.list_by_endpoint, message_attempt.MessageAttemptListByEndpointOptions, "acme", "main")) == 5

rotated = endpoints.rotate_secret("acme", "main", models.EndpointSecretRotateIn())
new_key = endpoints.get_secret("acme", "main").key
assert new_key != key and (OLD or rotated.key == new_key)
endpoints.send_example("acme", "main", models.EventExampleIn(event_type="invoice.paid"))
assert verified(key, new_key)[0] == {"total": 1}

portal = client.authentication.app_portal_access("acme", models.AppPortalAccessIn())
origin = portal.url.partition("/console")[0]
with httpx.Client(base_url=origin, follow_redirects=True) as browser:
    browser.post(portal.url, headers={"Origin": origin})
    assert endpoint.id in browser.get("/console/subscriptions").text
    api.Svix(portal.token, api.SvixOptions(server_url=SERVER_URL)).authentication.logout()
    assert endpoint.id not in browser.get("/console/subscriptions").text

assert refusal(client.background_task.list) == 501
messages.expunge_content("acme", "paid-1")
assert refusal(messages.get, "acme", "paid-1") == 404
endpoints.delete("acme", "main")
assert refusal(endpoints.get, "acme", "main") == 404
apps.delete("acme")
assert refusal(apps.get, "acme") == 404

print(f"passed with {svix.__version__}")
