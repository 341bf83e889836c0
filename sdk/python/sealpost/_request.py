"""Reads a body and headers in whatever shape a framework gives them."""

import re
from collections.abc import Iterable
from typing import Protocol

from ._error import VerificationError

RawBody = bytes | bytearray | memoryview | str


class HasItems(Protocol):
    def items(self) -> Iterable[tuple[str | bytes, object]]: ...


Headers = HasItems | Iterable[tuple[str | bytes, object]]


def to_bytes(body: object) -> bytes:
    if isinstance(body, str):
        return body.encode(errors="surrogatepass")
    if isinstance(body, bytes | bytearray | memoryview):
        return bytes(body)
    raise not_raw(f"this is of type {type(body).__name__}")


def not_raw(fault: str) -> VerificationError:
    return VerificationError(
        "body_not_raw",
        f"the raw body is needed, but {fault}; pass its bytes unparsed: "
        "await request.body() in FastAPI, request.get_data() in Flask, request.body in Django",
    )


def read_headers(headers: Headers) -> dict[str, str]:
    """Return the values by lower-case name. Repeated lines are joined with commas, as a proxy may already have done."""
    try:
        lines = [(name, value) for name, value in (headers.items() if hasattr(headers, "items") else headers)]
    except (TypeError, ValueError):
        raise VerificationError(
            "missing_header", "the headers are not names with values; pass request.headers after the body"
        ) from None
    values: dict[str, str] = {}
    for name, value in lines:
        key, added = header_text(name).lower(), header_text(value)
        values[key] = f"{values[key]},{added}" if values.get(key) else added
    return values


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
