"""The blocking input and output. `_async` does the same with await; what they decide is in the other modules."""

import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import Any, TypeVar

import httpx2
from typing_extensions import Self, Unpack

from ._call import LONGEST_ERROR, LONGEST_REPLY, Call
from ._errors import SealpostError, not_sealpost
from ._failure import Guard, refusal
from ._retry import Tries
from ._settings import ClientOptions, Configured, settings_of

T = TypeVar("T")


class Transport(Configured):
    def __init__(
        self, url: str, api_key: str, *, http_client: httpx2.Client | None = None, **options: Unpack[ClientOptions]
    ) -> None:
        """Check the options, and make no request. An `http_client` of your own follows no redirect, and stays open."""
        self._settings = settings_of(url, api_key, options)
        self._http = http_client or httpx2.Client(mounts=self._settings.mounts())
        self._owns_connections = http_client is None

    def close(self) -> None:
        """Close the connections, unless they came from another client."""
        if self._owns_connections:
            self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fetch(self, call: Call) -> Any:
        response, body = self._retrying(call, self._exchange)
        return call.reply(response.status_code, body)

    def _perform(self, call: Call) -> None:
        """Make a call that has no reply."""
        tries = Tries(call, self._settings)
        try:
            response, _ = self._retrying(call, self._exchange, tries)
        except SealpostError as error:
            if not tries.deleted_before(error):
                raise
        else:
            if response.status_code != 204:
                raise not_sealpost(response.status_code)

    def _retrying(self, call: Call, attempt: Callable[[Call, float], T], tries: Tries | None = None) -> T:
        tries = tries or Tries(call, self._settings)
        while True:
            try:
                return attempt(call, tries.timeout())
            except SealpostError as error:
                time.sleep(tries.wait_after(error))

    def _exchange(self, call: Call, timeout: float) -> tuple[httpx2.Response, bytes]:
        deadline = time.monotonic() + timeout
        response = self._open(call, timeout)
        return response, self._read(response, LONGEST_REPLY, deadline)

    def _open(self, call: Call, timeout: float) -> httpx2.Response:
        """Return a 2xx reply that has begun. The caller must read it with `_chunks`, which closes it."""
        deadline = time.monotonic() + timeout
        request = call.request(self._http, self._settings, timeout)
        with Guard(self._settings):
            response = self._http.send(request, stream=True, follow_redirects=False)
        if not response.is_success:
            body = b""
            with suppress(SealpostError):  # the status says enough without it
                body = self._read(response, LONGEST_ERROR, deadline)
            raise refusal(response, body, self._settings)
        try:
            call.begin(response)
        except SealpostError:
            response.close()
            raise
        return response

    def _chunks(self, response: httpx2.Response) -> Generator[bytes, None, None]:
        with Guard(self._settings), closing(response):
            yield from response.iter_bytes()

    def _read(self, response: httpx2.Response, limit: int, deadline: float) -> bytes:
        body = bytearray()
        with Guard(self._settings), closing(self._chunks(response)) as chunks:
            for chunk in chunks:
                body += chunk
                if len(body) > limit:
                    raise not_sealpost(response.status_code)
                if time.monotonic() > deadline:  # the library bounds only each wait, so a trickle could go on for ever
                    raise TimeoutError
        return bytes(body)
