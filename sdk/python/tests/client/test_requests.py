import os
import pickle
import subprocess
import sys
import traceback
from datetime import datetime, timezone
from decimal import Decimal
from enum import Enum
from unittest.mock import patch
from uuid import UUID

from scripted import KEY, OK, Case, raw, refuse, reply

from sealpost import client as sealpost
from sealpost.client import APIError, InvalidRequestError, RawJSON, SealpostError


def everything_in(error):
    """Also what a traceback leaves out, as an error tracker would find it."""
    text = ""
    while error:
        text += repr([error, vars(error)]) + "".join(traceback.format_exception(error))
        text += repr(dict(error.request.headers)) if hasattr(error, "request") else ""
        error = error.__cause__ or error.__context__
    return text


class Requests(Case):
    def test_a_refusal_has_a_class_and_the_details_and_survives_pickling(self):
        names = {400: "InvalidRequest", 401: "Authentication", 403: "Forbidden", 404: "NotFound", 409: "Conflict"}
        for status, name in (names | {429: "RateLimit"}).items():
            client = self.serve(refuse(status, "CODE"), retries=0).client
            error = pickle.loads(pickle.dumps(self.failure(getattr(sealpost, f"{name}Error"), client.get_key, "a")))
            self.assertEqual(str(error), f"no ({status} CODE, req_1)")
            self.assertEqual((error.code, error.field, error.required_scope), ("CODE", "f", "keys:read"))

    def test_the_key_follows_no_redirect_and_is_in_no_error_or_repr(self):
        elsewhere = self.serve(OK)
        http = sys.modules["httpx2"].AsyncClient if self.asynchronous else sys.modules["httpx2"].Client
        for answer in (
            reply(307, "", Location=f"{elsewhere.url}/?key={KEY}"),
            reply(502, f"<p>X-API-Key: {KEY}"),
            reply(200, KEY),
            refuse(400, "INVALID_REQUEST", f"bad {KEY}"),
            raw(f"HTTP/1.1 {KEY}\r\n\r\n"),
        ):
            client = self.serve(answer, retries=0, http_client=http(follow_redirects=True)).client
            error = self.failure(SealpostError, client.publish, event="a", data=1)
            self.assertNotIn("5e5e5e", everything_in(error) + repr([client, vars(client), vars(client.list_keys())]))
        self.assertIn("must stay out of URLs", str(self.failure(APIError, elsewhere.client.revoke_key, KEY)))
        self.assertEqual(elsewhere.seen, [])
        for url, key in (KEY, elsewhere.url), (elsewhere.url, f"{KEY}\nx"), (f"http://a:{KEY}@b", KEY):
            self.assertNotIn(KEY, everything_in(self.failure(ValueError, self.connect, url, key)))

    def test_another_servers_200_is_not_taken_for_success(self):
        for body in "<html>", "{}", "[]":
            client = self.serve(reply(200, body)).client
            reads = client.list_keys(), client.feed(), client.stream(), client.export_deliveries()
            errors = [self.failure(APIError, list, items) for items in reads] + [
                self.failure(APIError, client.publish, event="a", data=1),
                self.failure(APIError, client.publish_batch, [{"event": "a", "data": 1}]),
                self.failure(APIError, client.revoke_key, "a"),
            ]
            for error in errors:
                self.assertIn("is not Sealpost's", str(error))

    def test_settings_and_ids_work_as_people_paste_them(self):
        s = self.serve(reply(200, {"id": "1", "since": ""}))
        client = self.connect(f" {s.url}/hooks/v1/\n", f"{KEY}\r\n")
        since = datetime(2026, 3, 25, tzinfo=timezone.utc)
        client.for_tenant(" auth0|1 ").sandbox().get_webhook_stats(" a../.b?c ", since=since)
        client.get_key("a")
        want = "/hooks/v1/webhooks/a..%2F.b%3Fc/stats?since=2026-03-25T00%3A00%3A00%2B00%3A00"
        self.assertEqual(s.seen[0].url, want)
        sent = [[request.headers[name] for name in ("X-API-Key", "X-Tenant", "X-Env")] for request in s.seen]
        self.assertEqual(sent, [[KEY, "auth0|1", "sandbox"], [KEY, None, None]])

    def test_a_member_of_an_enum_stands_for_its_value(self):
        class Name(str, Enum):
            PAID = "invoice.paid"

        s = self.serve(reply(200, {"id": "1", "data": [], "next_cursor": None}))
        s.client.for_tenant(Name.PAID).get_key(Name.PAID)
        s.client.list_events(event=Name.PAID).page()
        sent = [s.seen[0].headers["X-Tenant"], s.seen[0].url, s.seen[1].url]
        self.assertEqual(sent, ["invoice.paid", "/v1/keys/invoice.paid", "/v1/events?event=invoice.paid"])

    def test_the_key_of_a_server_on_this_machine_goes_to_no_proxy(self):
        proxy = self.serve(OK)
        with patch.dict(os.environ, http_proxy=proxy.url, all_proxy=proxy.url, no_proxy="", NO_PROXY=""):
            s = self.serve(OK)
            s.client.get_key("a")
            self.connect(s.url.replace("127.0.0.1", "localhost")).get_key("a")
            self.assertEqual((len(s.seen), proxy.seen), (2, []))

    def test_closing_a_tenants_client_leaves_the_others_open(self):
        client = self.serve(OK).client
        getattr(client.for_tenant("a"), "aclose" if self.asynchronous else "close")()
        self.assertEqual(client.get_key("a"), {"id": "1"})

    def test_a_mistake_that_would_change_the_calls_meaning_is_refused_before_any_request(self):
        s = self.serve(OK)
        for id in None, "", " ", "a\nb":
            self.failure(InvalidRequestError, s.client.for_tenant, id)
        for id in None, "", "..", "../tenants/a", "a/./b", "a\\..", "\ud800":
            self.assertEqual(self.failure(InvalidRequestError, s.client.delete_webhook, id).status, 0)
        for data in float("nan"), Decimal("Infinity"), {1, 2}, b"{}", "\ud800", {(1, 2): 3}:
            events = [{"event": "a", "data": 1}, {"event": "a", "data": data}]
            self.assertEqual(self.failure(InvalidRequestError, s.client.publish_batch, events).field, "events[1].data")
        for text in '1,"account":"x"', "", "NaN", b'"\xe9"', "[" * 100_000:
            self.failure(ValueError, RawJSON, text)
        self.failure(sealpost.NotFoundError, s.client.get_event, "stream")
        self.failure(TypeError, self.connect, s.url, tenant_id="a")
        self.assertEqual((s.client.publish_batch([]), s.seen), ([], []))

    def test_data_keeps_its_digits_and_its_text_both_ways(self):
        text = f'{{"n":-9007199254740993, "data":["]}},\\"",1.10,{"9" * 5000}]}}'
        s = self.serve(
            reply(200, f'{{"data":[{{"tags":["data"],"data":{text}}},{{"data":[]}}],"next_cursor":null}}'), OK
        )
        first, second = s.client.list_events()
        self.assertEqual((first["raw_data"], second["raw_data"]), (text, "[]"))
        self.assertEqual(first["data"], {"n": -9007199254740993, "data": [']},"', 1.1, 10**5000 - 1]})
        data = [2**64, Decimal("1.10"), UUID(int=1), RawJSON('[ "\\\\1", 1.10]\r\n'.encode("utf-16"))]
        s.client.publish(event="é", idempotency_key="k", data=data)
        want = f'{{"event":"é","idempotency_key":"k","data":[{2**64},1.10,"{UUID(int=1)}",[ "\\\\1", 1.10]]}}'
        self.assertEqual(s.seen[1].body, want)

    def test_a_fetched_event_is_published_anew_with_its_exact_data_unless_that_was_changed(self):
        text = '{"b": 1.10, "a": 0.12345678901234567890}'
        s = self.serve(reply(200, f'{{"id":"1","event":"a","data":{text}}}'), OK)
        fetched = s.client.get_event("1")
        s.client.publish(**fetched)
        fetched["data"]["b"] = 2
        s.client.publish(**fetched)
        sent = [request.body.partition(',"data":')[2][:-1] for request in s.seen[1:]]
        self.assertEqual(sent, [text, '{"b":2,"a":0.12345678901234568}'])


class AsyncRequests(Requests):
    asynchronous = True


class Imports(Case):
    def test_the_verifier_and_the_outbox_load_nothing_of_the_client(self):
        code = "import sys, sealpost, sealpost.outbox; print(*sys.modules)"
        loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        self.assertIn("sealpost._verifier", loaded)
        self.assertNotRegex(loaded, r"sealpost\.client|httpx2|anyio|psycopg|sqlalchemy")
