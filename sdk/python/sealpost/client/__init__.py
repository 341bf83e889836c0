"""Call Sealpost's HTTP API, with `Client` or `AsyncClient`.

`sealpost.client.types` has what their methods take and return. `sealpost.outbox` publishes inside a transaction of
your own instead.
"""

from importlib.util import find_spec

if not find_spec("httpx2"):
    raise ModuleNotFoundError(
        "sealpost.client needs the package's client extra; install it again with [client] after its path, "
        'as in: pip install "/path/to/sealpost/sdk/python[client]"',
        name="httpx2",
    )

from .._json import RawJSON
from . import types
from ._clients import AsyncClient, Client
from ._errors import (
    APIError,
    AuthenticationError,
    ConflictError,
    ForbiddenError,
    InvalidRequestError,
    NoReplyError,
    NotFoundError,
    RateLimitError,
    SealpostError,
)
from ._pager import AsyncPager, Page, Pager
from ._stream import StreamedEvent

__all__ = [
    "APIError",
    "AsyncClient",
    "AsyncPager",
    "AuthenticationError",
    "Client",
    "ConflictError",
    "ForbiddenError",
    "InvalidRequestError",
    "NoReplyError",
    "NotFoundError",
    "Page",
    "Pager",
    "RateLimitError",
    "RawJSON",
    "SealpostError",
    "StreamedEvent",
    "types",
]
