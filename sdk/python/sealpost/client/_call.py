import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any
from urllib.parse import quote, urlencode

import httpx2

from .._json import dumps, loads, member_of, parts_of
from ._errors import NotFoundError, invalid, not_sealpost
from ._settings import ANY_KEY, Settings, id_text, plain

# Far above the largest page. It keeps a wrong URL from filling the memory.
LONGEST_REPLY = 256 << 20
LONGEST_ERROR = 64 << 10


@dataclass(frozen=True, repr=False)
class Call:
    """One use of a route."""

    method: str
    path: str
    """It may hold one {name}, which `id` replaces."""
    id: str = ""
    taken: Sequence[str] = ()
    """The ids that would make it the path of another route."""
    query: Mapping[str, Any] = field(default_factory=dict)
    body: Mapping[str, Any] | None = None
    json: str | None = None
    """The body, if it is JSON text already."""
    proof: str | None = None
    """A field that Sealpost's reply always has."""
    events: bool = False
    """The reply is an event or a page of them."""
    repeatable: bool = False
    """It is a POST that does no harm if it arrives twice."""
    once: bool = False
    """It asks for the node's state now, so it is never repeated."""
    extra_seconds: float = 0
    """How much longer than usual the server may take."""
    streams: Sequence[str] = ()
    """The media types of a reply that is read as it arrives."""
    silence: float = 0
    """How many seconds the server may send nothing in such a reply."""

    def request(self, http: httpx2.Client | httpx2.AsyncClient, settings: Settings, timeout: float) -> httpx2.Request:
        url = settings.url + self._target()
        body = self.json if self.body is None else json_of("body", self.body)
        # Connecting gives up first, because only then is it known that nothing was sent.
        limits = httpx2.Timeout(timeout, connect=min(timeout / 2, 10), pool=timeout / 2)
        try:
            request = http.build_request(self.method, url, content=body, timeout=limits)
        except httpx2.InvalidURL:
            raise invalid("query", "is too long for a URL") from None
        request.headers.update({"X-API-Key": settings.key(), "User-Agent": "sealpost-python"})
        if body is not None:
            request.headers["Content-Type"] = "application/json"
        if settings.tenant is not None:
            request.headers["X-Tenant"] = settings.tenant
        if settings.sandbox:
            request.headers["X-Env"] = "sandbox"
        return request

    def _target(self) -> str:
        pairs = [
            (name, value.isoformat() if isinstance(value, date) else plain(value))
            for name, values in self.query.items()
            for value in (values if isinstance(values, list | tuple | set) else [values])
            if value is not None
        ]
        try:
            target = re.sub(r"\{(\w+)\}", self._escaped_id, self.path) + ("?" + urlencode(pairs) if pairs else "")
        except UnicodeEncodeError:
            raise invalid("query", "an id or a filter holds half of a surrogate pair") from None
        if ANY_KEY.search(target):
            raise invalid("id", "is the text of an API key, which must stay out of URLs; a key's id starts with key_")
        return target

    def _escaped_id(self, placeholder: re.Match[str]) -> str:
        name, text = placeholder[1], id_text(self.id)
        if not text:
            raise invalid(name, "is missing or empty")
        # A proxy would resolve these into another route, and may unescape the slashes first.
        if {".", ".."}.intersection(re.split(r"[/\\]", text)):
            raise invalid(name, "cannot be . or .., alone or between slashes")
        if text in self.taken:
            raise NotFoundError(0, f"nothing has the {name} {text}", code="NOT_FOUND")
        return quote(text, safe="")

    def begin(self, response: httpx2.Response) -> None:
        """Check the start of a 2xx reply. In a stream, the limit on silence replaces the timeout from here on."""
        if self.streams:
            if response.headers.get("Content-Type", "").partition(";")[0] not in self.streams:
                raise not_sealpost(response.status_code)
            response.request.extensions["timeout"]["read"] = self.silence

    def reply(self, status: int, body: bytes) -> dict[str, Any]:
        """Parse a reply, and give each event in it the text of its data."""
        try:
            reply = loads(text := body.decode())
            if isinstance(reply, dict) and (self.proof is None or self.proof in reply):
                if self.events and "next_cursor" in reply:
                    for event, item in zip(reply["data"], parts_of(member_of(text, "data")), strict=True):
                        event["raw_data"] = member_of(item, "data")
                elif self.events:
                    reply["raw_data"] = member_of(text, "data")
                return reply
        except (ValueError, KeyError, TypeError):
            pass  # it is raised below, so that the error does not keep the body as its context
        raise not_sealpost(status)


def json_of(name: str, value: Any) -> str:
    try:
        return dumps(value)
    except ValueError as error:
        raise invalid(name, str(error)) from None
