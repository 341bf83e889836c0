"""Publishes DATA alone and in a batch, and prints the receipts."""

import asyncio
import json
import os
import sys

from sealpost.client import AsyncClient, Client, RawJSON, types

url, key = os.environ["SEALPOST_URL"], os.environ["SEALPOST_API_KEY"]
event: types.NewEvent = {"event": "invoice.paid", "data": RawJSON(os.environ["DATA"])}


def blocking() -> list[types.Receipt]:
    with Client(url, key) as client:
        return [client.publish(**event), *client.publish_batch([event, event])]


async def asynchronous() -> list[types.Receipt]:
    async with AsyncClient(url, key) as client:
        return [await client.publish(**event), *await client.publish_batch([event, event])]


print(json.dumps(asyncio.run(asynchronous()) if "async" in sys.argv else blocking()))
