import asyncio
import pickle
import unittest
from itertools import repeat
from types import SimpleNamespace
from unittest.mock import AsyncMock, patch

from sealpost import ASGIMiddleware, VerificationError, Verifier, parse_envelope, verify_signature
from sealpost.testing import batch_body, event_body, key_pair, signed_headers

from .servers import byte_by_byte, through_asgi, through_wsgi

SECRET = "correct horse battery staple"


class Verifying(unittest.TestCase):
    def test_a_bad_setting_is_named(self):
        for secrets, options, says in [
            (None, {}, "environment variable"),
            ([], {}, "no secret"),
            (SECRET.encode(), {}, "of type bytes"),
            (SECRET, {"tolerance_seconds": float("nan")}, "tolerance_seconds"),
            (SECRET, {"tolerance_seconds": "300"}, "tolerance_seconds"),
            (SECRET, {"tolerance_seconds": 0}, "tolerance_seconds"),
            (SECRET, {"body_only": "false"}, "body_only"),
            (SECRET, {"brand": "My Company"}, "brand"),
        ]:
            with self.subTest(says), self.assertRaisesRegex((ValueError, TypeError), says):
                Verifier(secrets, **options)

    def test_odd_headers_are_refused_with_the_one_error(self):
        surrogate = signed_headers(SECRET, b"") | {"webhook-id": "\udc80"}
        for headers in None, "v1,abc", ["webhook-id"], {"webhook-signature": None}, surrogate:
            with self.subTest(ascii(headers)), self.assertRaises(VerificationError):
                Verifier(SECRET).verify(b"", headers)

    def test_a_test_event_verifies_and_keeps_large_numbers(self):
        body = event_body("invoice.paid", {"id": 9007199254740993})
        event_id, envelope = Verifier(SECRET).verify(body, signed_headers(SECRET, body)), parse_envelope(body)
        self.assertEqual((envelope.event_id, envelope.data), (event_id, {"id": 9007199254740993}))

    def test_a_whole_event_or_request_is_named_wherever_it_is_passed(self):
        event = {"body": "e30=", "isBase64Encoded": True, "headers": signed_headers(SECRET, "{}")}
        verify = Verifier(SECRET).verify
        self.assertRaisesRegex(VerificationError, "isBase64Encoded", verify, event, event["headers"])
        for whole in event, SimpleNamespace(headers=event["headers"], items=list):
            self.assertRaisesRegex(VerificationError, "pass request.headers", verify, "{}", whole)
        verify("{}", event["headers"] | {"headers": "a header of that name"})

    def test_a_header_wins_over_one_that_only_looks_like_an_environs(self):
        headers = signed_headers(SECRET, b"", event_id="evt_1") | {"HTTP_WEBHOOK_ID": "evt_2"}
        self.assertEqual(Verifier(SECRET).verify(b"", headers), "evt_1")

    def test_a_test_key_pair_signs_a_batch_which_is_named_by_its_members(self):
        (private, public), bodies = key_pair(), [event_body("a", 1), event_body("b", 2)]
        headers = signed_headers(private, batch_body(bodies))
        batch_id = Verifier(public).verify(batch_body(bodies), headers)
        self.assertRegex(batch_id, "^batch_[0-9a-f]+$")
        self.assertEqual(headers["x-ariftly-batch"], "2")
        self.assertEqual(signed_headers(SECRET, batch_body(bodies))["webhook-id"], batch_id)
        self.assertNotEqual(signed_headers(SECRET, batch_body(bodies[1:]))["webhook-id"], batch_id)

    def test_a_public_key_neither_signs_nor_checks_the_body_only_signature(self):
        _, public = key_pair()
        self.assertRaisesRegex(ValueError, "a public key cannot check", Verifier, public, body_only=True)
        self.assertRaisesRegex(ValueError, "a public key cannot check", verify_signature, public, b"", "sha256=0")
        self.assertRaisesRegex(ValueError, "holds a public key", signed_headers, public, b"")

    def test_thousands_of_v1a_entries_cost_eight_checks(self):
        private, public = key_pair()
        entries = " ".join(f"v1a,{number:085}A==" for number in range(5000))
        headers = signed_headers(private, b"") | {"webhook-signature": entries}
        with patch("sealpost._ed25519.PublicKey.verify", return_value=False) as check:
            self.assertRaisesRegex(VerificationError, "more than 8", Verifier(public).verify, b"", headers)
        self.assertEqual(check.call_count, 8)

    def test_a_verifier_prints_no_secret(self):
        self.assertNotIn(SECRET, repr(vars(Verifier(SECRET))))

    def test_the_error_crosses_processes(self):
        error = pickle.loads(pickle.dumps(VerificationError("bad_signature", "why")))
        self.assertEqual((error.code, str(error)), ("bad_signature", "why"))


class Middleware(unittest.TestCase):
    def test_the_body_is_bounded(self):
        body = b"x" * 100
        lines = signed_headers(SECRET, body).items()
        for through in through_asgi, through_wsgi:
            for chunks, status in (byte_by_byte(body), 200), (byte_by_byte(body + b"x"), 413), (repeat(b"x"), 413):
                self.assertEqual(through(Verifier(SECRET), chunks, lines, max_body_bytes=100)[0], status)

    def test_wsgi_reads_no_further_than_the_stated_length(self):
        lines = [*signed_headers(SECRET, b"xxx", event_id="evt_1").items(), ("content-length", "3")]
        self.assertEqual(through_wsgi(Verifier(SECRET), repeat(b"x"), lines, terminated=False), (200, b"evt_1 xxx"))

    def test_asgi_passes_on_nothing_unsigned_but_the_lifespan(self):
        for kind, passed in ("lifespan", True), ("websocket", False), ("http", False):
            app, receive = AsyncMock(), AsyncMock(return_value={"type": "http.disconnect"})
            asyncio.run(ASGIMiddleware(app, Verifier(SECRET))({"type": kind}, receive, AsyncMock()))
            self.assertEqual(app.called, passed, kind)

    def test_the_test_signer_encodes_the_events_header_and_the_body_keeps_the_name(self) -> None:
        name = 'orders/a,b 50%"off"+я📦'
        body = event_body(name, 1)
        headers = signed_headers(SECRET, body)
        self.assertEqual(headers["x-ariftly-event"], 'orders/a,b 50%25"off"+%D1%8F%F0%9F%93%A6')
        Verifier(SECRET).verify(body, headers)
        self.assertEqual(parse_envelope(body).event, name)
