import hashlib
import json
import re
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, cast

import httpx2

from .._json import dumps, loads
from ._call import Call, json_of
from ._errors import invalid, not_sealpost
from .types import Receipt

_NAMES_NOTHING = re.compile("|evt_[0-7][0-9a-hjkmnp-tv-z]{25}")


def publish_call(event: Mapping[str, Any]) -> Call:
    return Call("POST", "/v1/events", json=_event_json(event, ""), proof="id", repeatable=True)


def batch_call(events: Iterable[Mapping[str, Any]]) -> Call:
    items = ",".join(_event_json(event, f"events[{i}].") for i, event in enumerate(events))
    return Call("POST", "/v1/events/batch", json=f'{{"events":[{items}]}}', proof="data", repeatable=True)


def _event_json(event: Mapping[str, Any], place: str) -> str:
    """Write an event with an idempotency key. `place` goes before the field that an error names."""
    if not isinstance(event, Mapping) or "data" not in event:
        raise invalid(f"{place}data", "is required; it can be any JSON value")
    data = _exactly(json_of(f"{place}data", event["data"]), event.get("raw_data"))
    # The client adds raw_data and cursor to a fetched event, which can be published anew.
    others = {name: value for name, value in event.items() if name not in ("data", "raw_data", "cursor")}
    head = json.loads(json_of(f"{place}event", others))
    if head.get("idempotency_key") is None or not str(head["idempotency_key"]).strip():
        others["idempotency_key"] = _default_key(head, json_of(f"{place}id", event.get("id")), data)
    return f'{json_of(f"{place}event", others)[:-1]},"data":{data}}}'


def _exactly(data: str, raw: object) -> str:
    """Return a fetched event's own text if its data is still what that says, because parsing rounded its numbers."""
    try:
        return raw.strip() if isinstance(raw, str) and dumps(loads(raw)) == data else data
    except ValueError:
        return data


def _default_key(head: dict[str, Any], id_json: str, data: str) -> str:
    """Return a random key, or the one that the server derives from the event's own id.

    Sending that key keeps retries safe on a node whose version ignores ids.
    """
    own = head["id"].strip() if id_json.startswith('"') else id_json
    if id_json in ("null", "true", "false", "{}", "[]") or _NAMES_NOTHING.fullmatch(own):
        return str(uuid.uuid4())
    content = f"{len(own.encode())}:{own}{head.get('event')}\0{head.get('account') or ''}\0{data}"
    if head.get("ordering_key"):
        content += f"\0{head['ordering_key']}"
    if isinstance(head.get("tags"), list):
        content += "".join(f"\0\0{tag}" for tag in head["tags"])
    return "id:" + hashlib.sha256(content.encode()).hexdigest()


def receipt_of(call: Call, response: httpx2.Response, body: bytes) -> Receipt:
    repeated = response.headers.get("Idempotent-Replayed") == "true"
    return cast(Receipt, call.reply(response.status_code, body) | {"repeated": repeated})


def receipts_of(call: Call, response: httpx2.Response, body: bytes, count: int) -> list[Receipt]:
    stored = call.reply(response.status_code, body)["data"]
    if not isinstance(stored, list) or len(stored) != count:
        raise not_sealpost(response.status_code)
    receipts: list[Receipt] = [{**receipt, "repeated": False} for receipt in cast(list[Receipt], stored)]
    # The header has ranges of indexes, as in "0-499,502".
    for first, last in re.findall(r"(\d+)(?:-(\d+))?", response.headers.get("Idempotent-Replayed-Events", "")):
        for receipt in receipts[int(first) : int(last or first) + 1]:
            receipt["repeated"] = True
    return receipts
