import io
from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from http import HTTPStatus
from typing import Any

from ._error import VerificationError
from ._request import Headers, parse_whole
from ._verifier import Verifier

_Message = MutableMapping[str, Any]
_Receive = Callable[[], Awaitable[_Message]]
_Send = Callable[[_Message], Awaitable[None]]

_EVENT_ID = "sealpost.event_id"
_MAX_BODY = 2 << 20


class _Refusal:
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        self.status = status
        self.body = f"{reason}\n".encode()
        self.headers = [
            ("content-type", "text/plain; charset=utf-8"),
            ("content-length", str(len(self.body))),
            ("x-content-type-options", "nosniff"),
        ]


class _Gate:
    def __init__(self, verifier: Verifier, limit: int) -> None:
        if not isinstance(limit, int) or limit < 1:
            raise ValueError("max_body_bytes must be a whole number, at least 1")
        self.verifier, self.limit = verifier, limit

    def judge(self, body: bytearray, headers: Headers) -> str | _Refusal:
        """Return the webhook-id or the answer. An oversized body need only be read past the limit."""
        if len(body) > self.limit:
            reason = f"the body is over this receiver's limit; raise max_body_bytes, which is {self.limit}"
            return _Refusal(HTTPStatus(413), reason)
        try:
            return self.verifier.verify(body, headers)
        except VerificationError as error:
            return _Refusal(HTTPStatus.UNAUTHORIZED, str(error))


class ASGIMiddleware:
    """Lets only verified requests reach an ASGI application, such as FastAPI's, whatever their path.

    The application can read the body as usual, and finds the id that `Verifier.verify` returns in
    `scope["sealpost.event_id"]`. Other requests are answered with the reason as plain text: 401, or 413 for
    a body over `max_body_bytes`.
    """

    def __init__(
        self, app: Callable[..., Awaitable[None]], verifier: Verifier, *, max_body_bytes: int = _MAX_BODY
    ) -> None:
        self._app, self._gate = app, _Gate(verifier, max_body_bytes)

    async def __call__(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
        elif scope["type"] == "http":
            await self._serve(scope, receive, send)
        else:
            await send({"type": "websocket.close"})

    async def _serve(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        body, more = bytearray(), True
        while more and len(body) <= self._gate.limit:
            message = await receive()
            if message["type"] == "http.disconnect":
                return
            body += message.get("body", b"")
            more = message.get("more_body", False)
        outcome = self._gate.judge(body, scope["headers"])
        if isinstance(outcome, _Refusal):
            headers = [(name.encode(), value.encode()) for name, value in outcome.headers]
            await send({"type": "http.response.start", "status": outcome.status.value, "headers": headers})
            await send({"type": "http.response.body", "body": outcome.body})
            return
        unread: list[_Message] = [{"type": "http.request", "body": bytes(body), "more_body": False}]

        async def receive_again() -> _Message:
            return unread.pop() if unread else await receive()

        scope[_EVENT_ID] = outcome
        await self._app(scope, receive_again, send)


class WSGIMiddleware:
    """Like `ASGIMiddleware`, for Flask, Django and their kin. The id is in `environ["sealpost.event_id"]`."""

    def __init__(
        self, app: Callable[..., Iterable[bytes]], verifier: Verifier, *, max_body_bytes: int = _MAX_BODY
    ) -> None:
        self._app, self._gate = app, _Gate(verifier, max_body_bytes)

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        length = environ.get("CONTENT_LENGTH", "")
        # Some servers also copy the length to HTTP_CONTENT_LENGTH.
        headers = {key: value for key, value in environ.items() if key.startswith("HTTP_")} | {"content-length": length}
        # Reading past the stated length blocks, unless the server says that the stream ends by itself.
        wanted = self._gate.limit + 1
        if not environ.get("wsgi.input_terminated"):
            wanted = min(wanted, parse_whole(length) or 0)
        body = bytearray()
        while len(body) < wanted and (chunk := environ["wsgi.input"].read(min(wanted - len(body), 64 << 10))):
            body += chunk
        outcome = self._gate.judge(body, headers)
        if isinstance(outcome, _Refusal):
            start_response(f"{outcome.status.value} {outcome.status.phrase}", outcome.headers)
            return [outcome.body]
        environ.update({"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body)), _EVENT_ID: outcome})
        return self._app(environ, start_response)
