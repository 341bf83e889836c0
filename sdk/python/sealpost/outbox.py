"""Publish events inside an application's own PostgreSQL transaction.

They are sent if it commits, and never if it rolls back. The application must use the database that holds Sealpost's
schema, as a role that was given `GRANT EXECUTE ON FUNCTION sealpost.publish TO app`. This module needs only the driver
that the application has already.
"""

import sys
from collections.abc import Callable, Mapping
from inspect import iscoroutinefunction
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from ._json import RawJSON, dumps

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["OutboxEvent", "RawJSON", "publish", "publish_async"]


class _OptionalFields(TypedDict, total=False):
    account: str | None
    idempotency_key: str | None
    """Makes a second publish of the same content return the first one's id."""
    environment: Literal["live", "test"] | None
    """live by default."""
    ordering_key: str | None
    """Names the events that a subscription with ordered_by_key gets one at a time."""
    tags: list[str] | None
    """Up to 10 texts that the event can be found by, and that a subscription can ask for."""


class OutboxEvent(_OptionalFields):
    """An event to publish."""

    tenant: str
    event: str
    """Its name, such as invoice.paid."""
    data: Any
    """Any JSON value. It may be or hold a Decimal, datetime, date, UUID or RawJSON."""


def publish(tx: Any, /, **event: "Unpack[OutboxEvent]") -> str:
    """Add the event to the transaction that is open on `tx`, and return its id.

    `tx` is a connection or cursor of psycopg or psycopg2, Django's `connection`, or a `Session` or `Connection` of
    SQLAlchemy. A refused event raises the driver's error, which names the field and, like any failed statement, aborts
    the transaction. Data is not checked against the catalogue's JSON Schemas.
    """
    values = _values(event)
    if iscoroutinefunction(getattr(tx, "execute", None)):
        raise TypeError(f"{type(tx).__name__} is asynchronous; use await publish_async")
    if hasattr(tx, "scalar"):
        return str(tx.scalar(_for_sqlalchemy(values), values))
    connection = _connection(tx)
    if not hasattr(connection, "cursor"):
        raise _not_a_transaction(tx)
    with _cursor(connection) as cursor:
        cursor.execute(_statement(values, "%({})s".format), values)
        return _id_in(cursor.fetchone())


async def publish_async(tx: Any, /, **event: "Unpack[OutboxEvent]") -> str:
    """Like `publish`, for psycopg's `AsyncConnection` or `AsyncCursor`, asyncpg's connection, and SQLAlchemy's
    `AsyncSession` or `AsyncConnection`.
    """
    values = _values(event)
    # asyncpg's pool runs statements too, each on a connection of its own.
    if hasattr(tx, "acquire") or not hasattr(tx, "execute"):
        raise _not_a_transaction(tx)
    if hasattr(tx, "fetchval"):
        names = list(values)
        return str(await tx.fetchval(_statement(values, lambda name: f"${names.index(name) + 1}"), *values.values()))
    if not iscoroutinefunction(tx.execute):
        raise TypeError(f"{type(tx).__name__} is not asynchronous; use publish")
    if hasattr(tx, "scalar"):
        return str(await tx.scalar(_for_sqlalchemy(values), values))
    async with _cursor(_connection(tx)) as cursor:
        await cursor.execute(_statement(values, "%({})s".format), values)
        return _id_in(await cursor.fetchone())


def _values(event: Mapping[str, Any]) -> dict[str, Any]:
    fields, required = OutboxEvent.__annotations__, ("tenant", "event", "data")
    for name in event:
        if name not in fields:
            raise TypeError(f"{name}: is no field; the fields are {', '.join(fields)}")
    for name in required:
        if name not in event:
            raise TypeError(f"{name}: is required")
    # An application may be upgraded before its Sealpost, whose function then lacks the later arguments.
    values = {name: value for name, value in event.items() if value is not None or name in required}
    if isinstance(values.get("tags"), str):
        raise TypeError("tags: must be a list of texts")
    if "tags" in values:
        values["tags"] = list(values["tags"])  # the drivers send only a list as an array
    try:
        return values | {"data": dumps(event["data"])}
    except ValueError as error:
        raise ValueError(f"data: {error}") from None


def _statement(values: Mapping[str, Any], placeholder: Callable[[str], str]) -> str:
    arguments = (f"{name} => CAST({placeholder(name)} AS {'text[]' if name == 'tags' else 'text'})" for name in values)
    return f"SELECT sealpost.publish({', '.join(arguments)}) AS id"


def _for_sqlalchemy(values: Mapping[str, Any]) -> Any:
    return sys.modules["sqlalchemy"].text(_statement(values, ":{}".format))


def _connection(tx: Any) -> Any:
    """A cursor is not used itself, because the caller may still be reading its rows."""
    return tx.connection if hasattr(tx, "fetchone") else tx


def _cursor(connection: Any) -> Any:
    """Open a cursor that takes %(name)s and gives plain rows, whatever the application has chosen for its own."""
    psycopg = sys.modules.get("psycopg")
    if psycopg and isinstance(connection, psycopg.Connection):
        return psycopg.Cursor(connection, row_factory=psycopg.rows.tuple_row)
    if psycopg and isinstance(connection, psycopg.AsyncConnection):
        return psycopg.AsyncCursor(connection, row_factory=psycopg.rows.tuple_row)
    return connection.cursor()


def _id_in(row: Any) -> str:
    return str(row["id"] if isinstance(row, Mapping) else row[0])


def _not_a_transaction(tx: Any) -> TypeError:
    return TypeError(f"{type(tx).__name__} holds no transaction; pass the connection or session that has yours")
