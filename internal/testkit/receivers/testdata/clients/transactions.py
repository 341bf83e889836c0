"""With each driver, publishes DATA in a transaction that rolls back and in one that commits.

It prints the ids of the committed.
"""

import asyncio
import json
import os
from typing import Any
from unittest import TestCase

import asyncpg
import psycopg
import psycopg2
import psycopg2.extras
import sqlalchemy
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import Session, scoped_session, sessionmaker

from sealpost.outbox import RawJSON, publish, publish_async

data = RawJSON(os.environ["DATA"])
event = {"tenant": "acme", "event": "a", "data": data, "account": "eu", "ordering_key": "k", "tags": ['a,"b}', "100%"]}
committed, refused = [], TestCase().assertRaisesRegex


def both_ways(owner: Any, tx: Any = None) -> None:
    publish(tx or owner, **event)
    owner.rollback()
    key = str(len(committed))
    committed.append(publish(tx or owner, **event, idempotency_key=key, environment="live"))
    assert publish(tx or owner, **event, idempotency_key=key, environment=None) == committed[-1]
    owner.commit()


async def both_ways_async(owner: Any, tx: Any = None) -> None:
    await publish_async(tx or owner, **event)
    await owner.rollback()
    committed.append(await publish_async(tx or owner, **event))
    with refused(TypeError, "use await publish_async"):
        publish(tx or owner, **event)
    await owner.commit()


with psycopg.connect(row_factory=psycopg.rows.dict_row, cursor_factory=psycopg.RawCursor) as connection:
    both_ways(connection)
    cursor = connection.execute("SELECT 1 AS mine")
    both_ways(connection, cursor)
    assert cursor.fetchone() == {"mine": 1}
    with refused(TypeError, "idempotencyKey: is no field"):
        publish(connection, **event, idempotencyKey="k")
    with refused(TypeError, "tags: must be a list"):
        publish(connection, **event | {"tags": "ab"})
    with refused(TypeError, "is not asynchronous"):
        asyncio.run(publish_async(connection, **event))
    with refused(psycopg.Error, "tenant: there is no tenant"):
        publish(connection, **event | {"tenant": "nobody"})

both_ways(psycopg2.connect("", cursor_factory=psycopg2.extras.RealDictCursor))

for driver in "psycopg", "psycopg2":
    engine = sqlalchemy.create_engine(f"postgresql+{driver}://")
    with Session(engine) as session, engine.connect() as connection:
        for tx in session, connection, scoped_session(sessionmaker(engine)):
            both_ways(tx)
    with refused(TypeError, "Engine holds no transaction"):
        publish(engine, **event)


async def main() -> None:
    async with await psycopg.AsyncConnection.connect() as connection:
        await both_ways_async(connection)
        await both_ways_async(connection, connection.cursor())
    for driver in "psycopg", "asyncpg":
        engine = create_async_engine(f"postgresql+{driver}://")
        async with AsyncSession(engine) as session, engine.connect() as connection:
            await both_ways_async(session)
            await both_ways_async(connection)
        await engine.dispose()
    async with asyncpg.create_pool(min_size=1) as pool, pool.acquire() as connection:
        transaction = connection.transaction()
        await transaction.start()
        await publish_async(connection, **event)
        await transaction.rollback()
        async with connection.transaction():
            committed.append(await publish_async(connection, **event))
        with refused(TypeError, "Pool holds no transaction"):
            await publish_async(pool, **event)


asyncio.run(main())
print(json.dumps(committed))
