import time
from collections.abc import AsyncGenerator, Callable, Generator, Iterable, Mapping
from contextlib import aclosing, closing
from typing import Any

import anyio
from typing_extensions import Unpack

from . import types
from ._call import Call
from ._errors import SealpostError, not_sealpost
from ._pager import LARGEST_PAGE, AsyncPager, Page, Pager
from ._publish import batch_call, publish_call, receipt_of, receipts_of
from ._routes import AsyncRoutes, Routes
from ._stream import Stream, StreamedEvent

_FEED = Call("GET", "/v1/events/feed", events=True)


def _export_call(query: Mapping[str, Any]) -> Call:
    # A search can read for a while before it finds more to send.
    return Call("GET", "/v1/deliveries/export", query=query, streams=["text/csv", "application/x-ndjson"], silence=300)


def _feed_page(page: Page[types.Event]) -> types.FeedPage:
    if not page["next_cursor"]:
        raise not_sealpost(200)
    return {"data": page["data"], "next_cursor": page["next_cursor"]}


class Client(Routes):
    """Calls Sealpost's HTTP API. It is safe to share between threads.

    A call that is safe to repeat is retried when the server is unreachable or busy. That includes publishing, which
    always carries an idempotency key. A call that creates something else is repeated only if it cannot have taken
    effect.
    """

    def publish(self, **event: Unpack[types.NewEvent]) -> types.Receipt:
        """Store an event, once however often the request is retried.

        Its data may be or hold a Decimal, datetime, date, UUID or RawJSON. Without an `idempotency_key` or an `id`, a
        random key covers the retries of this call alone.
        """
        call = publish_call(event)
        return receipt_of(call, *self._retrying(call, self._exchange))

    def publish_batch(self, events: Iterable[types.NewEvent]) -> list[types.Receipt]:
        """Store all of the events, in order, or none, and return their receipts in that order.

        A server takes up to 1,000 events and 8 MiB by default. An empty batch sends nothing.
        """
        call = batch_call(events := list(events))
        return receipts_of(call, *self._retrying(call, self._exchange), len(events)) if events else []

    def feed(self, cursor: str | None = None) -> Generator[types.FeedPage, None, None]:
        """Yield pages of events in commit order, from a cursor or from the oldest kept.

        It ends with an empty page once it has caught up. Store each page's `next_cursor` with your own progress, and
        you see each event once.
        """
        more = True
        while more:
            page = _feed_page(Pager[types.Event](self._fetch, _FEED).page(cursor, LARGEST_PAGE))
            cursor, more = page["next_cursor"], bool(page["data"])
            yield page

    def stream(
        self, cursor: str | None = None, *, on_connect: Callable[[str], object] | None = None
    ) -> Generator[StreamedEvent, None, None]:
        """Yield events in commit order as they are published, from a cursor or from now.

        Once it has connected, it reconnects for as long as it takes, without missing or repeating an event. It raises
        if the first connection fails or the server refuses, as for a revoked key. `on_connect` is called on each
        connection with the position that it starts from.
        """
        stream = Stream(self._settings, cursor, on_connect)
        while True:
            try:
                with closing(self._chunks(self._open(stream.next_call(), stream.tries.timeout()))) as chunks:
                    for chunk in chunks:
                        yield from stream.events_in(chunk)
                raise stream.ended()
            except SealpostError as error:
                time.sleep(stream.tries.wait_after(error))

    def export_deliveries(self, **fields: Unpack[types.ExportDeliveriesQuery]) -> Generator[bytes, None, None]:
        """Yield the bytes of every delivery that matches, newest first, as CSV or JSON lines.

        The timeouts and the retries cover only the wait for the reply to begin. After an error, what was yielded is
        incomplete.
        """
        yield from self._chunks(self._retrying(_export_call(fields), self._open))


class AsyncClient(AsyncRoutes):
    """`Client` with await. Cancelling a task ends its call and that call's retries."""

    async def publish(self, **event: Unpack[types.NewEvent]) -> types.Receipt:
        """Store an event, once however often the request is retried; see `Client.publish`."""
        call = publish_call(event)
        return receipt_of(call, *await self._retrying(call, self._exchange))

    async def publish_batch(self, events: Iterable[types.NewEvent]) -> list[types.Receipt]:
        """Store all of the events, in order, or none; see `Client.publish_batch`."""
        call = batch_call(events := list(events))
        return receipts_of(call, *await self._retrying(call, self._exchange), len(events)) if events else []

    async def feed(self, cursor: str | None = None) -> AsyncGenerator[types.FeedPage, None]:
        """Yield pages of events in commit order, until it has caught up; see `Client.feed`."""
        more = True
        while more:
            page = _feed_page(await AsyncPager[types.Event](self._fetch, _FEED).page(cursor, LARGEST_PAGE))
            cursor, more = page["next_cursor"], bool(page["data"])
            yield page

    async def stream(
        self, cursor: str | None = None, *, on_connect: Callable[[str], object] | None = None
    ) -> AsyncGenerator[StreamedEvent, None]:
        """Yield events in commit order as they are published; see `Client.stream`."""
        stream = Stream(self._settings, cursor, on_connect)
        while True:
            try:
                response = await self._open(stream.next_call(), stream.tries.timeout())
                async with aclosing(self._chunks(response)) as chunks:
                    async for chunk in chunks:
                        for event in stream.events_in(chunk):
                            yield event
                raise stream.ended()
            except SealpostError as error:
                await anyio.sleep(stream.tries.wait_after(error))

    async def export_deliveries(self, **fields: Unpack[types.ExportDeliveriesQuery]) -> AsyncGenerator[bytes, None]:
        """Yield the bytes of every delivery that matches; see `Client.export_deliveries`."""
        async with aclosing(self._chunks(await self._retrying(_export_call(fields), self._open))) as chunks:
            async for chunk in chunks:
                yield chunk
