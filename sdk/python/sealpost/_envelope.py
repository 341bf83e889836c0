import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from ._request import RawBody, to_bytes

T = TypeVar("T")

_RAW_ADVICE = "with the raw format, decode it directly"
_FAULT = f"is not an envelope of event, event_id, created_at and data; {_RAW_ADVICE}"


@dataclass(frozen=True)
class Envelope(Generic[T]):
    """The body of a delivery or a member of a batch, with data of type `T`."""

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

    Raises `ValueError` for a batch, which `parse_batch` reads, and for any other body, such as that of a
    subscription with the raw format.
    """
    value = _decode(body)
    if isinstance(value, list):
        raise ValueError(
            "the body is not an envelope but a list; "
            f"read a batch with parse_batch, which also takes one envelope, or {_RAW_ADVICE}"
        )
    return _envelope(value, "the body")


def parse_batch(body: RawBody) -> list[Envelope[Any]]:
    """Like `parse_envelope`, and return the events of a batch in order.

    It also takes one envelope, so a receiver that uses it works with batching on or off. An event can come
    again in another batch: drop duplicates by each `event_id`.
    """
    value = _decode(body)
    if not isinstance(value, list):
        return [_envelope(value, "the body")]
    if not value:
        raise ValueError(f"the body is an empty list, which no batch is; {_RAW_ADVICE}")
    return [_envelope(member, f"member {number} of the batch") for number, member in enumerate(value, 1)]


def _decode(body: RawBody) -> Any:
    raw = to_bytes(body)
    try:
        return json.loads(raw.decode())
    except (ValueError, RecursionError) as cause:
        raise ValueError(f"the body {_FAULT}") from cause


def _envelope(fields: Any, name: str) -> Envelope[Any]:
    try:
        event, event_id, data, account = fields["event"], fields["event_id"], fields["data"], fields.get("account")
        created_at = datetime.fromisoformat(fields["created_at"].replace("Z", "+00:00"))  # Python 3.10 knows no Z
    except (ValueError, LookupError, TypeError, AttributeError) as cause:
        raise ValueError(f"{name} {_FAULT}") from cause
    named = all(isinstance(text, str) and text for text in (event, event_id))
    if not named or not isinstance(account, str | None) or created_at.tzinfo is None:
        raise ValueError(f"{name} {_FAULT}")
    return Envelope(event, event_id, created_at, data, account)
