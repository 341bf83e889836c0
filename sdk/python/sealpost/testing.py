"""Signs requests as Sealpost does, for a receiver's own tests."""

import base64
import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timezone
from urllib.parse import quote

from ._ed25519 import public_key_of, sign_for_tests
from ._envelope import parse_batch, parse_envelope
from ._request import RawBody, brand_prefix, from_base64, to_bytes
from ._secret import PUBLIC_PREFIX, Secret, Secrets, list_secrets
from ._signatures import standard_message

__all__ = ["batch_body", "event_body", "key_pair", "signed_headers"]

_PRIVATE_PREFIX = "whsk_"
# The event's header percent-encodes every other character.
_PLAIN_IN_HEADER: str = "".join(chr(code) for code in range(ord(" "), ord("~") + 1) if chr(code) != "%")


def event_body(event: str, data: object) -> bytes:
    """Return the envelope of a new event, as JSON."""
    created_at = datetime.now(timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    fields = {"event": event, "event_id": _new_id("evt_"), "created_at": created_at, "data": data}
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()


def batch_body(bodies: Iterable[RawBody]) -> bytes:
    """Return the body of a batch of envelopes, such as those that `event_body` returns."""
    return b"[" + b",".join(map(to_bytes, bodies)) + b"]"


def key_pair() -> tuple[str, str]:
    """Return a new private key to sign with in place of a secret, and the public key for the receiver."""
    seed = os.urandom(32)
    return _PRIVATE_PREFIX + _base64(seed), PUBLIC_PREFIX + _base64(public_key_of(seed))


def signed_headers(
    secrets: Secrets,
    body: RawBody,
    *,
    event_id: str | None = None,
    at: datetime | None = None,
    brand: str = "Ariftly",
) -> dict[str, str]:
    """Return the headers of a delivery of `body`, attempted now unless `at` says otherwise.

    Several secrets, oldest first, make a delivery during a rotation. A private key from `key_pair` among
    them adds a "v1a" signature. The default `event_id` is the envelope's, one derived from a batch's
    events, or a new one for any other body.
    """
    raw, branded = to_bytes(body), brand_prefix(brand).lower()
    usual_id, headers = _describe(raw, branded)
    signed_id, seconds = event_id or usual_id, int(at.timestamp() if at else time.time())
    message, v1, v1a = standard_message(signed_id, seconds, raw), [], []
    for text, label in list_secrets(secrets):
        # A private key is a seed, alone or before its public key.
        private = from_base64(text.removeprefix(_PRIVATE_PREFIX))
        if text.startswith(_PRIVATE_PREFIX) and len(private) in (32, 64):
            v1a.append("v1a," + _base64(sign_for_tests(private[:32], message)))
        else:
            secret = Secret(text, label)
            headers.setdefault(branded + "signature", secret.sign_body(raw))
            v1.append("v1," + secret.sign_standard(message))
    signatures = " ".join(v1 + v1a)
    return headers | {"webhook-id": signed_id, "webhook-timestamp": str(seconds), "webhook-signature": signatures}


def _describe(body: bytes, branded: str) -> tuple[str, dict[str, str]]:
    """Return the body's usual webhook-id, and the headers that no signature covers."""
    headers = {"content-type": "application/json", branded + "delivery": _new_id("dlv_"), branded + "attempt": "1"}
    with suppress(ValueError):
        envelope = parse_envelope(body)
        return envelope.event_id, headers | {branded + "event": quote(envelope.event, safe=_PLAIN_IN_HEADER)}
    with suppress(ValueError):
        members = parse_batch(body)
        digest = hashlib.sha256("".join(member.event_id + "\n" for member in members).encode())
        name = members[0].event if len({member.event for member in members}) == 1 else "batch"
        headers |= {branded + "event": quote(name, safe=_PLAIN_IN_HEADER), branded + "batch": str(len(members))}
        return "batch_" + digest.hexdigest()[:32], headers
    return _new_id("evt_"), headers | {branded + "event": "webhook.test"}


def _base64(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def _new_id(prefix: str) -> str:
    return prefix + uuid.uuid4().hex
