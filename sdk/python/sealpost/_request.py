"""Reads a body and headers in whatever shape a framework gives them."""

import base64
import re
from collections.abc import Iterable, Mapping
from typing import Protocol

from ._error import VerificationError

RawBody = bytes | bytearray | memoryview | str

LAMBDA_ADVICE = 'on AWS Lambda, pass base64.b64decode(event["body"]) if event["isBase64Encoded"] else event["body"]'
_USUAL_ADVICE = (
    "pass its bytes unparsed: await request.body() in FastAPI, request.get_data() in Flask, request.body in Django"
)


class HasItems(Protocol):
    def items(self) -> Iterable[tuple[str | bytes, object]]: ...


Headers = HasItems | Iterable[tuple[str | bytes, object]]


def to_bytes(body: object) -> bytes:
    if isinstance(body, str):
        return body.encode(errors="surrogatepass")
    if isinstance(body, bytes | bytearray | memoryview):
        return bytes(body)
    if isinstance(body, Mapping) and "isBase64Encoded" in body:
        raise not_raw("this is a whole AWS Lambda event", LAMBDA_ADVICE)
    raise not_raw(f"this is of type {type(body).__name__}")


def not_raw(fault: str, advice: str = _USUAL_ADVICE) -> VerificationError:
    return VerificationError("body_not_raw", f"the raw body is needed, but {fault}; {advice}")


def from_base64(text: str) -> bytes:
    """Return no bytes for anything but standard base64 with its padding."""
    return base64.b64decode(text) if len(text) % 4 == 0 and re.fullmatch(r"[A-Za-z0-9+/]*={0,2}", text) else b""


def read_headers(headers: Headers) -> dict[str, str]:
    """Return the values by lower-case name. Repeated lines are joined with commas, as a proxy may already have done.

    The names of a WSGI environ, which is Django's `request.META`, count as the headers that they stand for.
    """
    values: dict[str, str] = {}
    from_environ: dict[str, str] = {}
    for name, value in _lines(headers):
        key, added, into = header_text(name).lower(), header_text(value), values
        if key.startswith("http_") or key == "content_length":
            key, into = key.removeprefix("http_").replace("_", "-"), from_environ
        into[key] = f"{into[key]},{added}" if into.get(key) else added
    return from_environ | values


def _lines(headers: Headers) -> list[tuple[str | bytes, object]]:
    refusal = VerificationError(
        "missing_header", "the headers are not names with values; pass request.headers after the body"
    )
    # A whole request or event has its headers inside. A header that is called "headers" is text, or a list of it.
    inner = headers.get("headers") if isinstance(headers, dict) else getattr(headers, "headers", None)
    if hasattr(inner, "items"):
        raise refusal
    try:
        return [(name, value) for name, value in (headers.items() if hasattr(headers, "items") else headers)]
    except (TypeError, ValueError):
        raise refusal from None


def header_text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if isinstance(value, str | int):
        return str(value).strip(" \t\r\n")
    return ",".join(map(header_text, value)) if isinstance(value, list | tuple) else ""


def single(value: str) -> str:
    """Undo the repetition of one value. Values that differ stay joined, and then match nothing."""
    parts = set(map(header_text, value.split(",")))
    return parts.pop() if len(parts) == 1 else value


def words(value: str) -> list[str]:
    """Split at spaces and commas alike, since a comma both follows a version and joins two lines."""
    return re.split(r"[, \t\r\n]+", value)


def parse_whole(text: str) -> int | None:
    """Accept only a number's one plain spelling, of a size that every language holds exactly."""
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,14}", text) else None


def brand_prefix(brand: str) -> str:
    """Return the start of X-Ariftly-Signature and its kin."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9-]{0,39}", brand):
        raise ValueError("brand must be up to 40 letters, digits and hyphens, such as Ariftly")
    return f"X-{brand}-"
