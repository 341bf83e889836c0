"""Signs requests as Sealpost does, for a receiver's own tests."""

import json
import time
import uuid
from datetime import datetime, timezone
from urllib.parse import quote

from ._envelope import parse_envelope
from ._request import RawBody, brand_prefix, to_bytes
from ._secret import Secrets, parse_secrets

__all__ = ["event_body", "signed_headers"]

# The event's header percent-encodes every other character.
_PLAIN_IN_HEADER: str = "".join(chr(code) for code in range(ord(" "), ord("~") + 1) if chr(code) != "%")


def event_body(event: str, data: object) -> bytes:
    """Return the envelope of a new event, as JSON."""
    created_at = datetime.now(timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    fields = {"event": event, "event_id": _new_id("evt_"), "created_at": created_at, "data": data}
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()


def signed_headers(
    secrets: Secrets,
    body: RawBody,
    *,
    event_id: str | None = None,
    at: datetime | None = None,
    brand: str = "Ariftly",
) -> dict[str, str]:
    """Return the headers of a delivery of `body`, attempted now unless `at` says otherwise.

    Several secrets, oldest first, make a delivery during a rotation. The default `event_id` is the
    envelope's, or a new one if the body has none.
    """
    live, raw, branded = parse_secrets(secrets), to_bytes(body), brand_prefix(brand).lower()
    try:
        envelope = parse_envelope(raw)
        event, signed_id = envelope.event, event_id or envelope.event_id
    except ValueError:
        event, signed_id = "webhook.test", event_id or _new_id("evt_")
    seconds = int(at.timestamp() if at else time.time())
    return {
        "content-type": "application/json",
        branded + "signature": live[0].sign_body(raw),
        branded + "event": quote(event, safe=_PLAIN_IN_HEADER),
        branded + "delivery": _new_id("dlv_"),
        branded + "attempt": "1",
        "webhook-id": signed_id,
        "webhook-timestamp": str(seconds),
        "webhook-signature": " ".join("v1," + secret.sign_standard(signed_id, seconds, raw) for secret in live),
    }


def _new_id(prefix: str) -> str:
    return prefix + uuid.uuid4().hex
