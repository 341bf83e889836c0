"""The asynchronous input and output, step for step as in `_sync`."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from typing import Any, TypeVar

import anyio
import httpx2
from typing_extensions import Self, Unpack

from ._call import LONGEST_ERROR, LONGEST_REPLY, Call
from ._errors import SealpostError, not_sealpost
from ._failure import Guard, refusal
from ._retry import Tries
from ._settings import ClientOptions, Configured, settings_of

T = TypeVar("T")


class AsyncTransport(Configured):
    def __init__(
        self, url: str, api_key: str, *, http_client: httpx2.AsyncClient | None = None, **options: Unpack[ClientOptions]
    ) -> None:
        """Check the options, and make no request. An `http_client` of your own follows no redirect, and stays open."""
        self._settings = settings_of(url, api_key, options)
        self._http = http_client or httpx2.AsyncClient(mounts=self._settings.mounts())
        self._owns_connections = http_client is None

    async def aclose(self) -> None:
        """Close the connections, unless they came from another client."""
        if self._owns_connections:
            await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _fetch(self, call: Call) -> Any:
        response, body = await self._retrying(call, self._exchange)
        return call.reply(response.status_code, body)

    async def _perform(self, call: Call) -> None:
        """Make a call that has no reply."""
        tries = Tries(call, self._settings)
        try:
            response, _ = await self._retrying(call, self._exchange, tries)
        except SealpostError as error:
            if not tries.deleted_before(error):
                raise
        else:
            if response.status_code != 204:
                raise not_sealpost(response.status_code)

    async def _retrying(
        self, call: Call, attempt: Callable[[Call, float], Awaitable[T]], tries: Tries | None = None
    ) -> T:
        tries = tries or Tries(call, self._settings)
        while True:
            try:
                return await attempt(call, tries.timeout())
            except SealpostError as error:
                await anyio.sleep(tries.wait_after(error))

    async def _exchange(self, call: Call, timeout: float) -> tuple[httpx2.Response, bytes]:
        deadline = anyio.current_time() + timeout
        response = await self._open(call, timeout)
        return response, await self._read(response, LONGEST_REPLY, deadline)

    async def _open(self, call: Call, timeout: float) -> httpx2.Response:
        """Return a 2xx reply that has begun. The caller must read it with `_chunks`, which closes it."""
        deadline = anyio.current_time() + timeout
        request = call.request(self._http, self._settings, timeout)
        with Guard(self._settings), anyio.fail_after(timeout):
            response = await self._http.send(request, stream=True, follow_redirects=False)
        if not response.is_success:
            body = b""
            with suppress(SealpostError):  # the status says enough without it
                body = await self._read(response, LONGEST_ERROR, deadline)
            raise refusal(response, body, self._settings)
        try:
            call.begin(response)
        except SealpostError:
            await response.aclose()
            raise
        return response

    async def _chunks(self, response: httpx2.Response) -> AsyncGenerator[bytes, None]:
        with Guard(self._settings):
            async with aclosing(response):
                async for chunk in response.aiter_bytes():
                    yield chunk

    async def _read(self, response: httpx2.Response, limit: int, deadline: float) -> bytes:
        body = bytearray()
        with Guard(self._settings), anyio.fail_after(deadline - anyio.current_time()):
            async with aclosing(self._chunks(response)) as chunks:
                async for chunk in chunks:
                    body += chunk
                    if len(body) > limit:
                        raise not_sealpost(response.status_code)
        return bytes(body)
