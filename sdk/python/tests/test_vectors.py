import base64
import json
import unittest
from datetime import datetime, timezone
from http.client import HTTPMessage
from pathlib import Path

from sealpost import Envelope, VerificationError, Verifier, parse_batch, parse_envelope, verify_signature
from sealpost.testing import signed_headers

from .servers import byte_by_byte, through_asgi, through_wsgi

VECTORS = json.loads((Path(__file__).resolve().parents[3] / "verify/testdata/vectors.json").read_bytes())


def header_shapes(lines):
    lists, message = {}, HTTPMessage()
    for name, value in lines:
        lists.setdefault(name, []).append(value)
        message[name] = value
    joined = {name: ", ".join(values) for name, values in lists.items()}
    environ = {"wsgi.version": (1, 0), "wsgi.input": object()}
    for name, value in joined.items():
        environ[("HTTP_" + name.upper().replace("-", "_")).replace("HTTP_CONTENT", "CONTENT")] = value
    return [lines, lists, joined, message, environ, [(name.encode(), value.encode()) for name, value in lines]]


def body_shapes(body):
    text = body.decode(errors="replace")
    return [body, bytearray(body), memoryview(b"x" + body)[1:]] + ([text] if text.encode() == body else [])


class Vectors(unittest.TestCase):
    def check(self, vector, function, *arguments):
        if vector["want"] == "ok":
            self.assertEqual(function(*arguments), vector.get("event_id"))
            return
        with self.assertRaises(VerificationError) as caught:
            function(*arguments)
        self.assertEqual(caught.exception.code, vector["want"])
        self.assertIn(vector.get("says", ""), str(caught.exception))

    def check_request(self, vector):
        secrets, lines, want = vector["secrets"], vector["headers"], vector["want"]
        options = {name: vector[name] for name in ("body_only", "brand") if name in vector}
        if "tolerance" in vector:
            options["tolerance_seconds"] = vector["tolerance"]
        verifier = Verifier(secrets, now=lambda: vector["now"] + 0.999, **options)
        raw, parsed = base64.b64decode(vector["body_base64"]), vector.get("parsed")
        for body in [json.loads(raw), [], None] if parsed else body_shapes(raw):
            for headers in header_shapes(lines):
                self.check(vector, verifier.verify, body, headers)

        for through in through_asgi, through_wsgi:
            status, answer = through(verifier, byte_by_byte(b"" if parsed else raw), lines)
            if want == "ok":
                self.assertEqual((status, answer), (200, vector["event_id"].encode() + b" " + raw))
            else:
                self.assertEqual(status, 401)
                self.assertIn(vector.get("says", ""), answer.decode())

        if options == {"body_only": True} and len(secrets) == 1 and want != "body_not_raw":
            value = ", ".join(value for name, value in lines if name.lower() == "x-ariftly-signature")
            self.check({"want": want}, verify_signature, secrets[0], raw, value or None)

    def test_requests(self):
        for vector in VECTORS["requests"]:
            with self.subTest(vector["name"]):
                self.check_request(vector)

    def test_secrets_are_judged_when_the_verifier_is_built_and_never_quoted(self):
        good = VECTORS["usable_secrets"]
        Verifier(good)
        for secret in VECTORS["unusable_secrets"]:
            with self.subTest(secret):
                with self.assertRaisesRegex(ValueError, "secret 2") as caught:
                    Verifier([good[0], secret])
                self.assertTrue(len(secret) <= 2 or secret not in str(caught.exception))
                self.assertRaises(ValueError, verify_signature, secret, b"", "")

    def test_a_key_that_no_sender_can_have_is_refused_with_the_reason(self):
        for vector in VECTORS["unusable_keys"]:
            with self.subTest(vector["key"]):
                with self.assertRaisesRegex(ValueError, "secret 2.*" + vector["says"]) as caught:
                    Verifier([VECTORS["usable_secrets"][0], vector["key"]])
                self.assertNotIn(vector["key"], str(caught.exception))

    def test_parse_batch_reads_batches_and_single_envelopes_and_parse_envelope_points_to_it(self):
        for vector in VECTORS["batches"]:
            self.assertEqual([one.event_id for one in parse_batch(vector["body"].encode())], vector["event_ids"])
            if vector["body"][0] != "{":
                self.assertRaisesRegex(ValueError, "parse_batch", parse_envelope, vector["body"])
        for vector in VECTORS["not_batches"]:
            with self.subTest(vector["body"]):
                self.assertRaisesRegex(ValueError, vector["says"], parse_batch, vector["body"])

    def test_envelopes_are_parsed_and_other_bodies_refused(self):
        created_at = datetime(2026, 3, 25, 10, 1, 45, 123000, timezone.utc)
        for vector in VECTORS["envelopes"]:
            want = Envelope("invoice.paid", "evt_1", created_at, vector["data"], vector.get("account"))
            self.assertEqual(parse_envelope(vector["body"].encode()), want)
        for body in VECTORS["not_envelopes"]:
            with self.subTest(body):
                self.assertRaisesRegex(ValueError, "not an envelope", parse_envelope, body)

    def test_the_test_helper_signs_as_the_sender_does(self):
        for vector in VECTORS["signed"]:
            at = datetime.fromtimestamp(vector["at"], timezone.utc)
            got = signed_headers(vector["secrets"], vector["body"], at=at)
            self.assertEqual(got | vector["headers"], got)
