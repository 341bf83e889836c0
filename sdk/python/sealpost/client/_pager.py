from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar, cast

from typing_extensions import TypedDict

from ._call import Call
from ._errors import not_sealpost

T = TypeVar("T")

LARGEST_PAGE = 250


class Page(TypedDict, Generic[T]):
    """A part of a list."""

    data: list[T]
    next_cursor: str | None
    """None on the last page. Only that marks the end: a search can have short and empty pages before it."""


def _paged(call: Call, cursor: str | None, limit: int | None) -> Call:
    paging = {name: value for name, value in {"cursor": cursor, "limit": limit}.items() if value is not None}
    return replace(call, query={**call.query, **paging}, proof="next_cursor")


def _checked(page: dict[str, Any]) -> Page[Any]:
    if not isinstance(page.get("data"), list):
        raise not_sealpost(200)
    return cast(Page[Any], page)


class Pager(Generic[T]):
    """A list on the server. `for` yields every item, and fetches pages as they are needed."""

    def __init__(self, fetch: Callable[[Call], dict[str, Any]], call: Call) -> None:
        self._fetch, self._call = fetch, call

    def page(self, cursor: str | None = None, limit: int | None = None) -> Page[T]:
        """Return the page at a cursor, or the first. It holds up to `limit` items: 50 by default, and 250 at most."""
        return _checked(self._fetch(_paged(self._call, cursor, limit)))

    def __iter__(self) -> Iterator[T]:
        cursor = None
        while True:
            page = self.page(cursor, LARGEST_PAGE)
            yield from page["data"]
            if not (cursor := page["next_cursor"]):
                return


class AsyncPager(Generic[T]):
    """A list on the server. `async for` yields every item, and fetches pages as they are needed."""

    def __init__(self, fetch: Callable[[Call], Awaitable[dict[str, Any]]], call: Call) -> None:
        self._fetch, self._call = fetch, call

    async def page(self, cursor: str | None = None, limit: int | None = None) -> Page[T]:
        """Return the page at a cursor, or the first. It holds up to `limit` items: 50 by default, and 250 at most."""
        return _checked(await self._fetch(_paged(self._call, cursor, limit)))

    async def __aiter__(self) -> AsyncIterator[T]:
        cursor = None
        while True:
            page = await self.page(cursor, LARGEST_PAGE)
            for item in page["data"]:
                yield item
            if not (cursor := page["next_cursor"]):
                return
