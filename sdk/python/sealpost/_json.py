"""JSON for the client and the outbox, which loses no digit of a whole number and can carry text untouched."""

import json
import re
import uuid
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any, NoReturn


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


def _whole_number(digits: str) -> int | Decimal:
    try:
        return int(digits)
    except ValueError:  # Python converts only so many digits, and one such event must not stop a feed
        return Decimal(digits)


_decoder = json.JSONDecoder(parse_int=_whole_number, parse_constant=_refuse_constant)
_between_parts = re.compile(r"[\s,:]*")


class RawJSON:
    """JSON text that is sent as it is, less a byte-order mark and any white space around the value.

    Bytes are UTF-8 or UTF-16. It raises `ValueError` unless the text is one JSON value.
    """

    def __init__(self, text: str | bytes) -> None:
        if not isinstance(text, str):
            text = text.decode(json.detect_encoding(text))
        self.text = text.removeprefix("\ufeff").strip(" \t\r\n")
        try:
            loads(self.text)
        except RecursionError:
            raise ValueError("the JSON text is nested too deeply") from None


def loads(text: str) -> Any:
    return _decoder.decode(text)


def dumps(value: Any) -> str:
    """Write compact JSON, or raise `ValueError`.

    A Decimal is a number with all of its digits. A datetime, date or UUID is text.
    """
    mark = uuid.uuid4().hex
    verbatim: list[str] = []

    def convert(item: Any) -> Any:
        if isinstance(item, Decimal):
            item = RawJSON(str(item))
        if isinstance(item, RawJSON):
            verbatim.append(item.text)
            return f"{mark}{len(verbatim) - 1}"
        if isinstance(item, date):
            return item.isoformat()
        if isinstance(item, uuid.UUID):
            return str(item)
        if isinstance(item, Mapping):
            return dict(item)
        advice = "; put JSON text in a RawJSON" if isinstance(item, bytes) else ""
        raise ValueError(f"holds a value of type {type(item).__name__}, which JSON cannot carry{advice}")

    try:
        text = json.dumps(value, default=convert, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
        if verbatim:
            text = re.sub(f'"{mark}(\\d+)"', lambda match: verbatim[int(match[1])], text)
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("holds half of a surrogate pair") from None
    except (TypeError, RecursionError) as error:
        raise ValueError(str(error)) from None
    return text


def parts_of(text: str) -> list[str]:
    """Return the text of each item of a valid JSON list, or of each name and value of an object in turn."""
    text, parts, end = text.strip(), [], 1
    while (gap := _between_parts.match(text, end)) and gap.end() < len(text) - 1:
        _, end = _decoder.raw_decode(text, gap.end())
        parts.append(text[gap.end() : end])
    return parts


def member_of(text: str, name: str) -> str:
    """Return the text of a valid JSON object's member, or raise `KeyError`."""
    parts = parts_of(text)
    return dict(zip(parts[::2], parts[1::2], strict=True))[f'"{name}"']
