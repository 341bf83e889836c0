"""Stand-ins for a server on one side of the middleware, and an echoing application on the other."""

import asyncio
import io
from wsgiref.util import setup_testing_defaults
from wsgiref.validate import validator

from sealpost import ASGIMiddleware, WSGIMiddleware


def through_asgi(verifier, chunks, lines, **options):
    async def echo(scope, receive, send):
        await send({"status": 200})
        await send({"body": scope["sealpost.event_id"].encode() + b" " + (await receive())["body"]})

    async def receive():
        chunk = next(chunks, None)
        return {"type": "http.request"} if chunk is None else {"type": "http.request", "body": chunk, "more_body": True}

    async def send(message):
        sent.append(message)

    sent = []
    scope = {"type": "http", "headers": [[name.encode(), value.encode()] for name, value in lines]}
    asyncio.run(ASGIMiddleware(echo, verifier, **options)(scope, receive, send))
    return sent[0]["status"], sent[1]["body"]


def through_wsgi(verifier, chunks, lines, terminated=True, **options):
    class Trickle(io.RawIOBase):
        def read(self, _size):
            return next(chunks, b"")

    def echo(environ, start_response):
        start_response("200 OK", [("content-type", "text/plain")])
        body = environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))
        return [environ["sealpost.event_id"].encode() + b" " + body]

    environ = {"wsgi.input": Trickle(), "wsgi.input_terminated": terminated, "QUERY_STRING": ""}
    setup_testing_defaults(environ)
    for name, value in lines:
        key = ("HTTP_" + name.upper().replace("-", "_")).replace("HTTP_CONTENT", "CONTENT")
        environ[key] = f"{environ[key]},{value}" if key in environ else value
    statuses = []
    answer = validator(WSGIMiddleware(echo, verifier, **options))(environ, lambda status, _: statuses.append(status))
    body = b"".join(answer)
    answer.close()
    return int(statuses[0][:3]), body


def byte_by_byte(body):
    return (bytes([byte]) for byte in body)
