import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from ._request import RawBody, to_bytes

T = TypeVar("T")

_FAULT = "the body is not an envelope of event, event_id, created_at and data; with the raw format, decode it directly"


@dataclass(frozen=True)
class Envelope(Generic[T]):
    """The body of a delivery, with data of type `T`."""

    event: str
    """The event's name, such as "invoice.paid"."""
    event_id: str
    """The same on every retry and replay."""
    created_at: datetime
    data: T
    account: str | None = None
    """None unless the publisher named one."""


def parse_envelope(body: RawBody) -> Envelope[Any]:
    """Decode a body that has been verified; this checks no signature itself.

    Raises `ValueError` for any other body, such as that of a subscription with the raw format.
    """
    raw = to_bytes(body)
    try:
        fields = json.loads(raw.decode())
        event, event_id, data, account = fields["event"], fields["event_id"], fields["data"], fields.get("account")
        created_at = datetime.fromisoformat(fields["created_at"].replace("Z", "+00:00"))  # Python 3.10 knows no Z
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as cause:
        raise ValueError(_FAULT) from cause
    named = all(isinstance(text, str) and text for text in (event, event_id))
    if not named or not isinstance(account, str | None) or created_at.tzinfo is None:
        raise ValueError(_FAULT)
    return Envelope(event, event_id, created_at, data, account)
