from base64 import b64decode
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import cast

from ._call import LONGEST_REPLY, Call
from ._errors import NoReplyError, not_sealpost
from ._retry import Tries
from ._settings import Settings
from .types import Event

# The silence is three of the server's keep-alive intervals.
_STREAM = Call("GET", "/v1/events/stream", proof="id", events=True, streams=["text/event-stream"], silence=45)


class StreamedEvent(Event):
    cursor: str
    """The position after this event."""


class Stream:
    """Reads server-sent events, and keeps the position from one connection to the next."""

    def __init__(self, settings: Settings, cursor: str | None, on_connect: Callable[[str], object] | None) -> None:
        self.tries = Tries(_STREAM, settings)
        self._url, self._cursor, self._on_connect = settings.url, cursor, on_connect

    def next_call(self) -> Call:
        """Start a connection. A message that the last one cut short is dropped, so its id is not taken as seen."""
        self._unfinished, self._id, self._data = bytearray(), "", bytearray()
        return replace(_STREAM, query={"cursor": self._cursor})

    def ended(self) -> NoReplyError:
        return NoReplyError("lost", f"{self._url} ended the stream")

    def events_in(self, chunk: bytes) -> Iterator[StreamedEvent]:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            line, self._unfinished = (self._unfinished + end).removesuffix(b"\r"), bytearray()
            name, _, value = line.partition(b":")
            if name == b"id":
                self._id = value.removeprefix(b" ").decode(errors="replace")
            elif name == b"data":
                self._data += value.removeprefix(b" ") + b"\n"
            elif not line and (self._id or self._data):
                yield from self._take()
        self._unfinished += rest
        if len(self._unfinished) + len(self._data) > LONGEST_REPLY:
            raise not_sealpost(200)

    def _take(self) -> Iterator[StreamedEvent]:
        cursor, data, self._id, self._data = self._id, bytes(self._data), "", bytearray()
        if not cursor:
            raise not_sealpost(200)
        self._cursor = cursor
        if data:
            event = _STREAM.reply(200, data)
            if exact := event.pop("data_base64", None):
                event["raw_data"] = b64decode(exact).decode()
            yield cast(StreamedEvent, event | {"cursor": cursor})
        else:
            self.tries.connected()
            if self._on_connect:
                self._on_connect(cursor)
