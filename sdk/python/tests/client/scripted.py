"""A server that gives scripted answers, and a blocking front for the asynchronous client."""

import asyncio
import inspect
import json
import threading
import unittest
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from sealpost.client import AsyncClient, AsyncPager, Client

KEY = "ak_live_" + "5e" * 24


def raw(text):
    return lambda handler: handler.wfile.write(text.encode())


def reply(status, body, **headers):
    body = body if isinstance(body, str) else json.dumps(body)
    lines = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items())
    return raw(f"HTTP/1.1 {status} X\r\n{lines}Connection: close\r\nContent-Length: {len(body.encode())}\r\n\r\n{body}")


def refuse(status, code, message="no", **headers):
    error = {"code": code, "message": message, "request_id": "req_1", "field": "f", "required_scope": "keys:read"}
    return reply(status, {"error": error}, **headers)


def chunk(text):
    return raw(f"{len(text.encode()):x}\r\n{text}\r\n")


def begin(media_type, text):
    """The reply is cut off after the text, unless another step follows."""
    return steps(
        raw(f"HTTP/1.1 200 OK\r\nContent-Type: {media_type}\r\nTransfer-Encoding: chunked\r\n\r\n"), chunk(text)
    )


def steps(*answers):
    return lambda handler: [answer(handler) for answer in answers]


def hang(handler):
    """Waits until the client closes the connection."""
    handler.rfile.read()


OK, HANG_UP = reply(200, {"id": "1"}), steps()


class Blocking:
    """Lets one test drive both clients."""

    def __init__(self, target, loop):
        self._target, self._loop = target, loop

    def __getattr__(self, name):
        return lambda *args, **keywords: self._settled(getattr(self._target, name)(*args, **keywords))

    def _settled(self, result):
        if inspect.isawaitable(result):
            return self._loop.run_until_complete(result)
        wrapped = isinstance(result, AsyncClient | AsyncPager) or inspect.isasyncgen(result)
        return Blocking(result, self._loop) if wrapped else result

    def __iter__(self):
        items = aiter(self._target)
        try:
            with suppress(StopAsyncIteration):
                while True:
                    yield self._settled(anext(items))
        finally:
            self._settled(items.aclose())

    def __repr__(self):
        return repr([self._target, vars(self._target)])


class Case(unittest.TestCase):
    asynchronous = False

    def connect(self, url, key=KEY, **options):
        if not self.asynchronous:
            client = Client(url, key, **options)
            self.addCleanup(client.close)
            return client
        loop = asyncio.new_event_loop()
        self.addCleanup(loop.close)
        self.addCleanup(lambda: loop.run_until_complete(loop.shutdown_asyncgens()))
        client = Blocking(AsyncClient(url, key, **options), loop)
        self.addCleanup(client.aclose)
        return client

    def serve(self, *answers, **options):
        """Start a server that gives the answers in turn, and the last from then on."""
        seen, waits = [], []

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                request = SimpleNamespace(url=self.path, headers=self.headers, body=body, ended=threading.Event())
                seen.append(request)
                with suppress(OSError):
                    answers[min(len(seen), len(answers)) - 1](self)
                request.ended.set()

            do_GET = do_POST = do_DELETE = answer

            def handle(self):
                if self.rfile.peek(1).startswith(b"\x16"):  # the start of TLS
                    reply(400, "")(self)
                else:
                    super().handle()

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

        def stop():
            server.shutdown()
            server.server_close()

        self.addCleanup(stop)
        url = f"http://127.0.0.1:{server.server_port}"
        client = self.connect(url, **{"on_retry": lambda _, wait: waits.append(wait), **options})
        return SimpleNamespace(client=client, seen=seen, waits=waits, url=url, stop=stop)

    def failure(self, kind, call, *args, **keywords):
        with self.assertRaises(kind) as caught:
            call(*args, **keywords)
        return caught.exception
